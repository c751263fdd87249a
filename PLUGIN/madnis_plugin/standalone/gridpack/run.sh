#!/bin/sh
# ./run.sh NEVENTS SEED [GRANULARITY] writes events.lhe.gz in the current folder.
home=$(dirname "$(readlink -f "$0")")/madevent
exec "${PYTHON:-python3}" -B -E -s -S -c '
import sys
sys.path[0] = sys.argv[1]
import checksums
checksums.verify()
import job
job.main("run.sh", sys.argv[2:])
' "$home/madnis" "$@"
