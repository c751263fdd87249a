#!/bin/sh
# Install the oldest Pythons that a gridpack's job (3.6) and MG5 (3.7) may run on, where the tests look.
set -e
for version in 3.6 3.7; do
    target=$HOME/.cache/mg5-madnis/python-$version
    [ -x "$target/bin/python" ] || "$(dirname "$0")/conda_forge.sh" "$target" "python=$version" six
done
