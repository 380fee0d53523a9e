#!/bin/sh
# Type-checks the crate for 64-bit ARM. Nothing is linked or run.
# The standard library comes from rustup if it has that target, and else from conda-forge, with the
# oldest compiler that Cargo.toml allows.
set -eu

triple=aarch64-unknown-linux-gnu
toolchain=$PWD/target/arm/toolchain
if [ ! -d "$(rustc --print sysroot)/lib/rustlib/$triple" ]; then
    if [ ! -x "$toolchain/bin/cargo" ]; then
        if ! command -v micromamba >/dev/null; then
            echo "Skipped the check for ARM: run 'rustup target add $triple', or install micromamba."
            exit
        fi
        version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml).0
        micromamba create --quiet --yes --no-deps --prefix "$toolchain" --channel conda-forge \
            "rust=$version" "rust-std-$(uname -m)-unknown-linux-gnu=$version" "rust-std-$triple=$version"
    fi
    PATH=$toolchain/bin:$PATH
fi

# The dependencies' C is not needed for a check, so no cross compiler is.
CC_aarch64_unknown_linux_gnu=true AR_aarch64_unknown_linux_gnu=true PKG_CONFIG_ALLOW_CROSS=1 \
    cargo check --locked --target "$triple" --target-dir target/arm
