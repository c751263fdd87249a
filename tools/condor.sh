#!/bin/sh
# Unpack HTCondor where the tests look. conda-forge builds it without its daemons, so this is
# Debian 13's, with its own C library. Nothing is installed in the system.
set -e
target=$HOME/.cache/mg5-madnis/condor
if [ -x "$target/bin/condor_master" ]; then exit 0; fi

"$(dirname "$0")/need.sh" mmdebstrap mmdebstrap
rm -rf "$target"
mkdir -p "$target/bin"
mmdebstrap --quiet --variant=extract --include=condor trixie "$target/root"
libraries=$(echo "$target"/root/usr/lib/*-linux-gnu)
path=$libraries:$target/root/usr/lib:$target/root/usr/lib/condor:$libraries/condor
for name in q rm status submit history shared_port procd starter shadow startd schedd negotiator \
    collector master; do
    program=$(find "$target/root/usr" -type f -perm -u+x -name "condor_$name")
    printf '#!/bin/sh\nexec "%s" --library-path "%s" "%s" "$@"\n' \
        "$libraries"/ld-linux*.so.* "$path" "$program" > "$target/bin/condor_$name"
    chmod +x "$target/bin/condor_$name"
done
