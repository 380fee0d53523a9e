export PATH := $(PATH):$(HOME)/.cargo/bin
export PYTHONPATH := $(CURDIR)/python
UNITTEST := .venv/bin/python -m unittest discover --start-directory
WITH_CUDA := NMF_CUDA_PATH="$${NMF_CUDA_PATH:-$(CURDIR)/target/cuda/nvidia}"

.PHONY: run wheel test test-binary test-tools test-rust test-python test-docker test-mpi test-gpu test-wheel soak papers bench fuzz lint check-arm check-mpi build build-mpi tune setup stand-in-images openapi

## Build the service and start it on 127.0.0.1:8080.
run: build
	target/release/nmf serve

## Build the Python package, with the binary and its libraries, into target/wheels.
wheel: setup target/wheel-tools/ready
	PATH="$(CURDIR)/target/wheel-tools/bin:$$PATH" maturin build --release

## Run every test. Those on real data need NMF_TEST_DATA.
test: test-python test-rust

# Any integration test brings the binary with it, built as the others need it.
test-binary: setup
	cargo test --locked --no-run --test layout

test-tools: setup
	@scripts/setup.sh test
	@$(MAKE) --no-print-directory .venv/ready target/single-cell/ready

test-rust: test-binary test-tools
	nice cargo test --locked --no-run
	cargo test --locked

test-python: test-binary test-tools
	$(UNITTEST) tests/soak
	$(UNITTEST) tests/interop
	NMF_BINARY=target/debug/nmf $(UNITTEST) tests/python
	NMF_BINARY=target/debug/nmf target/single-cell/bin/python -m unittest discover --start-directory tests/single_cell

## Build the Dockerfile on local stand-in images, and test the compose files. Needs root.
test-docker: .venv/ready stand-in-images
	$(UNITTEST) tests/docker

## Test one fit over two containers with Open MPI. Needs root.
test-mpi: .venv/ready stand-in-images
	$(UNITTEST) tests/mpi

## Run the GPU's tests on the first real card. `make test` runs them on an emulator.
test-gpu: test-binary test-tools target/cuda/ready
	$(WITH_CUDA) target/debug/nmf devices --gpus 0 | awk '{ print } END { exit !/passed its self-check/ }'
	$(WITH_CUDA) NMF_TEST_GPU=1 cargo test --locked --test api gpu::

## Install the wheel in a clean environment and in a bare container, and pip install from git. Needs root.
test-wheel: wheel .venv/ready stand-in-images
	$(UNITTEST) tests/wheel

stand-in-images:
	@scripts/setup.sh docker
	scripts/stand-in-images.sh

## The long form of the kill, load, memory and specification tests, on the release binary.
soak: build .venv/ready
	NMF_SOAK=1 $(UNITTEST) tests/soak
	NMF_SOAK=1 $(UNITTEST) tests/interop --pattern test_spec.py
	NMF_SOAK=1 cargo test --locked --test api a_slow_link

## Repeat the papers' experiments, and print their figures beside ours.
papers: setup
	cargo test --release --locked --test api papers:: -- --include-ignored --nocapture --test-threads 1 --quiet

## Measure the service, and print the tables of docs/benchmarks.md. PARTS picks some.
bench: build .venv/ready $(if $(filter presets,$(or $(PARTS),presets)),target/peers/ready) \
        $(if $(filter gpu,$(PARTS)),target/cuda/ready target/gpu-peers/ready) $(if $(filter mpi,$(PARTS)),stand-in-images)
	@scripts/setup.sh test
	$(WITH_CUDA) .venv/bin/python -m bench $(PARTS)

## Run libFuzzer on each of our own readers. It needs a C++ compiler.
FUZZ_TARGETS ?= $(notdir $(wildcard fuzz/seeds/*))
FUZZ_SECONDS ?= 60
fuzz: setup
	@command -v cargo-fuzz >/dev/null || cargo install --locked --debug cargo-fuzz
	@test -e fuzz/Cargo.lock || cp Cargo.lock fuzz/
	for target in $(FUZZ_TARGETS); do \
	    mkdir -p fuzz/corpus/$$target && \
	    cargo fuzz run --dev --sanitizer none --strip-dead-code --codegen-units 4 $$target \
	        fuzz/corpus/$$target fuzz/seeds/$$target -- -max_total_time=$(FUZZ_SECONDS) || exit; \
	done

## Check the style and types of all Python.
lint: .venv/ready
	.venv/bin/ruff check bench python tests
	.venv/bin/ruff format --check bench python tests
	.venv/bin/mypy

## Check that the crate compiles for 64-bit ARM.
check-arm: setup
	@scripts/check-arm.sh

## Lint the code that only the `mpi` feature compiles.
check-mpi:
	@scripts/setup.sh mpi
	cargo clippy --locked --features mpi -- -D warnings

.venv/ready: requirements-dev.txt
	@scripts/setup.sh python
	python3 -m venv .venv
	.venv/bin/pip install --quiet --requirement $<
	touch $@

target/wheel-tools/ready: requirements-dev.txt
	@scripts/setup.sh python
	python3 -m venv $(@D)
	grep -E '^(maturin|patchelf)' $< | $(@D)/bin/pip install --quiet --requirement /dev/stdin
	touch $@

# AnnData needs an older pandas.
target/single-cell/ready: tests/single_cell/requirements.txt .venv/ready
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

# cNMF and ESAT pin other versions of NumPy and pandas.
target/peers/ready: bench/requirements-peers.txt .venv/ready
	python3 -m venv target/peers
	target/peers/bin/pip install --quiet --requirement $<
	touch $@

target/gpu-peers/ready: bench/requirements-gpu-peers.txt .venv/ready
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	touch $@

# What the wheel's extra `gpu` installs.
target/cuda/ready: .venv/ready
	.venv/bin/pip install --quiet --upgrade --target $(@D) nvidia-cublas-cu12 nvidia-cuda-nvrtc-cu12
	touch $@

build: setup
	cargo build --release --locked

## The release binary, able to share a fit under mpirun.
build-mpi:
	@scripts/setup.sh mpi
	cargo build --release --locked --features mpi

## The release binary, compiling only what has changed since the last `make tune`.
tune: setup
	cargo build --release --locked --config profile.release.package.nmf-service.incremental=true \
	    --config profile.release.package.nmf-service.codegen-units=256

setup:
	@scripts/setup.sh

## Write openapi.yaml and the manual's page of parameters from the code.
openapi: setup
	NMF_UPDATE_OPENAPI=1 cargo test --locked --lib --test api -- openapi_yaml the_manual_has
