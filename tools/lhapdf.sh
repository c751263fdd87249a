#!/bin/sh
# lhapdf.sh PYTHON: install conda-forge's LHAPDF for that Python's version, where the tests look.
set -e
target=$HOME/.cache/mg5-madnis/lhapdf
if command -v lhapdf-config >/dev/null || [ -x "$target/bin/lhapdf-config" ]; then exit 0; fi

version=$("$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
exec "$(dirname "$0")/conda_forge.sh" "$target" lhapdf "python=$version"
