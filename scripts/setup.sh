#!/bin/sh
# Installs whatever is missing of what the build and the tests need, saying so first.
# The argument `python`, `test`, `docker` or `mpi` adds what a Python environment, the tests, the
# Docker tests or the `mpi` feature need.
set -eu

have() { command -v "$1" >/dev/null 2>&1; }

apt_install() {
    sudo=
    [ "$(id -u)" -eq 0 ] || sudo=sudo
    echo "Installing with apt: $*"
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

if have apt-get; then
    missing=
    have cc && have c++ || missing="$missing build-essential"
    have curl || missing="$missing curl ca-certificates"
    have pkg-config || missing="$missing pkg-config"
    pkg-config --exists openblas 2>/dev/null || missing="$missing libopenblas-dev"
    [ "${1:-}" != python ] || python3 -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
    if [ "${1:-}" = test ]; then
        ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || missing="$missing postgresql"
        have openssl || missing="$missing openssl"
        have Rscript && Rscript -e "library(Matrix); library(httr)" >/dev/null 2>&1 || missing="$missing r-base-core r-cran-matrix r-cran-httr"
        have nginx || [ -x /usr/sbin/nginx ] || missing="$missing nginx"
        have jq || missing="$missing jq"
        have chromedriver || missing="$missing chromium chromium-driver"
    fi
    [ "${1:-}" != docker ] || have debootstrap || missing="$missing debootstrap"
    if [ "${1:-}" = mpi ]; then
        have mpicc || missing="$missing libopenmpi-dev openmpi-bin"
        ls /usr/lib/llvm-*/lib/libclang.so >/dev/null 2>&1 || missing="$missing libclang-dev"
    fi
    # shellcheck disable=SC2086
    [ -z "$missing" ] || apt_install $missing
elif have brew; then
    for formula in pkgconf openblas $([ "${1:-}" != test ] || echo postgresql@17 nginx) \
        $([ "${1:-}" != mpi ] || echo open-mpi); do
        if ! brew list "$formula" >/dev/null 2>&1; then
            echo "Installing with brew: $formula"
            brew install "$formula"
        fi
    done
elif ! pkg-config --exists openblas 2>/dev/null; then
    echo "Install a C compiler, pkg-config and OpenBLAS with its headers, then try again." >&2
    exit 1
fi

if ! have cargo; then
    echo "Installing Rust with rustup, into ~/.cargo and ~/.rustup"
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
fi
