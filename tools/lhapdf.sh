#!/bin/sh
# lhapdf.sh PYTHON: install conda-forge's LHAPDF for that Python's version, where the tests look.
set -e
target=$HOME/.cache/mg5-madnis/lhapdf
if command -v lhapdf-config >/dev/null || [ -x "$target/bin/lhapdf-config" ]; then exit 0; fi

version=$("$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
for client in micromamba mamba conda; do
    command -v $client >/dev/null || continue
    exec $client create --yes --quiet --prefix "$target" --override-channels --channel conda-forge \
        lhapdf "python=$version"
done
echo "LHAPDF comes from conda-forge, and none of micromamba, mamba and conda is on the PATH." >&2
exit 1
