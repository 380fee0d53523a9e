export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: run test build setup openapi

## Build the service and start it on 127.0.0.1:8080.
run: build
	target/release/nmf serve

## Run every test. Those on real data need NMF_TEST_DATA.
test: setup
	$(if $(NMF_TEST_DATA),NMF_TEST_DATA="$(abspath $(NMF_TEST_DATA))") cargo test --locked

build: setup
	cargo build --release --locked

setup:
	@scripts/setup.sh

## Write openapi.yaml from the code.
openapi: setup
	NMF_UPDATE_OPENAPI=1 cargo test --locked --test api openapi_yaml
