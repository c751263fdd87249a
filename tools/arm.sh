#!/bin/sh
# arm.sh PYTHON: install QEMU and the cross compilers, and unpack Debian 12's Python for aarch64
# where the tests look.
set -e
tools=$(dirname "$0")
"$tools/need.sh" qemu-aarch64 qemu-user
"$tools/need.sh" aarch64-linux-gnu-gcc gcc-aarch64-linux-gnu
"$tools/need.sh" aarch64-linux-gnu-gfortran gfortran-aarch64-linux-gnu
target=$HOME/.cache/mg5-madnis/aarch64
if [ -e "$target/ready" ]; then exit 0; fi

"$tools/need.sh" mmdebstrap mmdebstrap
rm -rf "$target"
mkdir -p "$target"
mmdebstrap --quiet --variant=extract --architectures=arm64 \
    --include=python3,libgfortran5,libstdc++6 bookworm "$target/root"
# This torch is a CPU build on aarch64. pip would add what it needs on the CPU that pip runs on.
for packages in "--no-deps torch==2.9.1" "numpy cffi isal pytest hypothesis typing-extensions sympy"; do
    "$1" -m pip --disable-pip-version-check install --quiet --no-compile --target "$target/packages" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 --python-version 3.11 \
        --only-binary :all: $packages
done
# Emulated, this would take minutes.
"$1" -m compileall -qq -j0 -x '/(tests?|testing)/' "$target/packages" "$target/root/usr/lib/python3.11" || :
touch "$target/ready"
