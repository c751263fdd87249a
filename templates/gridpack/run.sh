#!/bin/sh
# ./run.sh NEVENTS SEED [GRANULARITY] writes events.lhe.gz in the current folder.
home=$(dirname "$(readlink -f "$0")")/madevent
exec "${PYTHON:-python3}" -B -E -s -S "$home/madnis/job.py" run.sh "$@"
