export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: run test papers build setup openapi

## Build the service and start it on 127.0.0.1:8080.
run: build
	target/release/nmf serve

## Run every test. Those on real data need NMF_TEST_DATA.
test: setup
	cargo test --locked

## Repeat the papers' experiments, and print their figures beside ours.
papers: setup
	cargo test --release --locked --test api papers:: -- --include-ignored --nocapture --test-threads 1 --quiet

build: setup
	cargo build --release --locked

setup:
	@scripts/setup.sh

## Write openapi.yaml from the code.
openapi: setup
	NMF_UPDATE_OPENAPI=1 cargo test --locked --test api openapi_yaml
