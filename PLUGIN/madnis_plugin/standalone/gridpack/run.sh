#!/bin/sh
# ./run.sh NEVENTS SEED [GRANULARITY] writes events.lhe.gz in the current folder.
exec "${PYTHON:-python3}" -E -s -S "$(dirname "$(readlink -f "$0")")/madevent/bin/madnis_run" "$@"
