export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: run test papers bench lint build setup openapi

## Build the service and start it on 127.0.0.1:8080.
run: build
	target/release/nmf serve

## Run every test. Those on real data need NMF_TEST_DATA.
test: setup .venv/ready
	cargo test --locked
	.venv/bin/python -m unittest discover --start-directory tests/interop

## Repeat the papers' experiments, and print their figures beside ours.
papers: setup
	cargo test --release --locked --test api papers:: -- --include-ignored --nocapture --test-threads 1 --quiet

## Time the service beside scikit-learn, then check the other speed targets. PARTS picks some.
bench: build .venv/ready
	.venv/bin/python -m bench $(PARTS)

## Check the style and types of the Python helpers.
lint: .venv/ready
	.venv/bin/ruff check bench tests
	.venv/bin/ruff format --check bench tests
	.venv/bin/mypy

.venv/ready: requirements-dev.txt
	@scripts/setup.sh python
	python3 -m venv .venv
	.venv/bin/pip install --quiet --requirement $<
	touch $@

build: setup
	cargo build --release --locked

setup:
	@scripts/setup.sh

## Write openapi.yaml from the code.
openapi: setup
	NMF_UPDATE_OPENAPI=1 cargo test --locked --test api openapi_yaml
