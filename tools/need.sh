#!/bin/sh
# need.sh PROGRAM PACKAGE...: install the packages if the program is missing, or say how to.
program=$1
shift
command -v "$program" >/dev/null && exit 0

if command -v apt-get >/dev/null; then
    install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $*"
    advice="sudo apt-get install $*"
elif command -v dnf >/dev/null; then
    install="dnf install -y $(echo "$*" | sed 's/gfortran/gcc-gfortran/')"
    advice="sudo $install"
else
    install=false
    advice="your package manager, to install: $*"
fi

if [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install"
fi
command -v "$program" >/dev/null && exit 0
echo "$program is missing and could not be installed. Run $advice" >&2
exit 1
