#!/bin/sh
# conda_forge.sh FOLDER PACKAGE...: make an environment in FOLDER with these packages.
target=$1
shift
for client in micromamba mamba conda; do
    command -v $client >/dev/null || continue
    exec $client create --yes --quiet --prefix "$target" --override-channels --channel conda-forge "$@"
done
echo "$1 comes from conda-forge, and none of micromamba, mamba and conda is on the PATH." >&2
exit 1
