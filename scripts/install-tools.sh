#!/bin/sh
# Installs the system packages that pip cannot, where apt may be used without a password.
# The arguments `ccache`, `embedded` and `fftw` add those that only some make targets need.
set -u

missing=""
wanted="g++:g++ cc:gcc perl:perl iverilog:iverilog yosys:yosys" # program:package
for extra in "$@"; do
    case "$extra" in
    ccache) wanted="$wanted ccache:ccache" ;;
    embedded)
        wanted="$wanted arm-none-eabi-gcc:gcc-arm-none-eabi qemu-system-arm:qemu-system-arm"
        wanted="$wanted aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu qemu-aarch64:qemu-user"
        wanted="$wanted clang:clang cmake:cmake"
        ;;
    fftw) [ -e /usr/include/fftw3.h ] || missing="$missing libfftw3-dev" ;;
    esac
done
for pair in $wanted; do
    command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
"${PYTHON:-python3}" -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv"
# cocotb loads Python into the simulator, and Debian packs that library apart.
if [ "$(command -v "${PYTHON:-python3}")" = /usr/bin/python3 ] && command -v dpkg >/dev/null; then
    dpkg -s libpython3-dev >/dev/null 2>&1 || missing="$missing libpython3-dev"
fi
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if command -v apt-get >/dev/null && $as_root true 2>/dev/null; then
    echo "installing$missing"
    # shellcheck disable=SC2086
    $as_root apt-get update -qq && $as_root apt-get install -y -qq $missing >/dev/null && exit 0
fi

echo "Please install these packages:$missing (on Debian: sudo apt-get install$missing)" >&2
# The demo needs none of these three. Tests say if they lack Icarus, can take Yosys from the `synth`
# extra, and are only slower without ccache.
for package in $missing; do
    case "$package" in iverilog | yosys | ccache) ;; *) exit 1 ;; esac
done
