#!/bin/sh
# ./run.sh NEVENTS SEED writes events.lhe.gz in the current folder, and nothing in the gridpack.
home=$(dirname "$(readlink -f "$0")")/madevent
LD_LIBRARY_PATH="$home/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}" LHAPDF_DATA_PATH="$home/lib/Pdfdata" \
    exec "${PYTHON:-python3}" -B -E -s -S "$home/generate.py" "$@"
