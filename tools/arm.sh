#!/bin/sh
# Install QEMU, the cross compilers, and conda-forge's Python for aarch64 where the tests look.
set -e
tools=$(dirname "$0")
"$tools/need.sh" qemu-aarch64 qemu-user
"$tools/need.sh" aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu
"$tools/need.sh" aarch64-linux-gnu-gfortran gfortran-aarch64-linux-gnu
target=$HOME/.cache/mg5-madnis/aarch64
if [ -x "$target/bin/python" ]; then exit 0; fi

if ! command -v micromamba >/dev/null; then
    echo "The Python for aarch64 comes from conda-forge, and micromamba is not on the PATH." >&2
    exit 1
fi
micromamba create --yes --quiet --no-pyc --prefix "$target" --platform linux-aarch64 \
    --override-channels --channel conda-forge python=3.11 numpy cffi pytest hypothesis pytorch-cpu
