#!/bin/sh
# Install conda-forge's Pythia 8 and HepMC 2 where the tests look. MG5's shower step compiles its own
# program against them, so Pythia's version is one that MG5 3.5.7 is known to work with.
set -e
target=$HOME/.cache/mg5-madnis/pythia8
if [ -x "$target/bin/pythia8-config" ]; then exit 0; fi

exec "$(dirname "$0")/conda_forge.sh" "$target" pythia8=8.312 hepmc2 zlib
