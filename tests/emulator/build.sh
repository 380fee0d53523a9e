#!/bin/sh
# Builds the emulator into the folder $1: the driver in driver/, for LD_LIBRARY_PATH, and cuBLAS and NVRTC
# below nvidia/, as their PyPI packages lay them out, for NMF_CUDA_PATH.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && cd "$1"
if [ ! -e emulator.so ] || [ -n "$(find "$here" -newer emulator.so)" ]; then
    rm -rf kernels
    mkdir -p kernels driver nvidia/cu13/lib
    # shellcheck disable=SC2046
    c++ -std=c++17 -O2 -shared -fPIC -Wall -Wl,-z,nodelete -DHOST_HEADER="\"$here/host.h\"" -DCACHE="\"$PWD/kernels\"" \
        "$here/cuda.cpp" $(pkg-config --libs openblas) -ldl -o "emulator.$$"
    mv "emulator.$$" emulator.so
    for name in driver/libcuda.so driver/libcuda.so.1 nvidia/cu13/lib/libcublas.so.13 nvidia/cu13/lib/libnvrtc.so.13; do
        ln -sf "$PWD/emulator.so" "$name"
    done
fi
