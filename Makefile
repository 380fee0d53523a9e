export PATH := $(PATH):$(HOME)/.cargo/bin
UNITTEST := .venv/bin/python -m unittest discover --start-directory

.PHONY: run test test-docker soak papers bench lint build setup openapi

## Build the service and start it on 127.0.0.1:8080.
run: build
	target/release/nmf serve

## Run every test. Those on real data need NMF_TEST_DATA.
test: .venv/ready
	@scripts/setup.sh test
	cargo test --locked
	$(UNITTEST) tests/interop
	$(UNITTEST) tests/soak

## Build the Dockerfile on local stand-in images, and test both compose files. Needs root.
test-docker: .venv/ready
	@scripts/setup.sh docker
	scripts/stand-in-images.sh
	$(UNITTEST) tests/docker

## The long form of the kill, load, memory and specification tests, on the release binary.
soak: build .venv/ready
	NMF_SOAK=1 $(UNITTEST) tests/soak
	NMF_SOAK=1 $(UNITTEST) tests/interop --pattern test_spec.py
	.venv/bin/python -m bench load

## Repeat the papers' experiments, and print their figures beside ours.
papers: setup
	cargo test --release --locked --test api papers:: -- --include-ignored --nocapture --test-threads 1 --quiet

## Time the service beside scikit-learn, then check the other speed targets. PARTS picks some.
bench: build .venv/ready
	@scripts/setup.sh test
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
