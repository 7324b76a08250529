#!/bin/sh
# Install the Debian or Ubuntu packages that a purpose needs, if they are missing.
set -eu
libraries="libportaudio2 libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0
    fonts-dejavu-core"
plugin="g++ patch pkgconf dpf-source libkissfft-dev libgl-dev libx11-dev libxext-dev"
case $1 in
python)
    "${PYTHON:-python3}" -c 'import ensurepip' 2>/dev/null && exit
    wanted="python3 python3-venv" ;;
libraries)
    wanted=$libraries ;;
plugin)
    wanted=$plugin ;;
plugin-windows)
    wanted="patch dpf-source libkissfft-dev g++-mingw-w64-x86-64-posix wine wine64" ;;
lint)
    wanted=cppcheck ;;
test)
    wanted="$plugin cppcheck
        $libraries pulseaudio pulseaudio-utils libasound2-plugins libavahi-client3 jackd2
        supercollider-server liblo-tools iproute2 ffmpeg puredata-core godot3-server libmysofa1" ;;
windows)
    wanted="wine wine64 gcc-mingw-w64-x86-64-win32" ;;
iem)
    wanted="iem-plugin-suite-standalone xvfb xauth" ;;
esac

if ! command -v apt-get >/dev/null; then
    echo "No apt here. Install your system's equivalents of: $wanted" >&2
    exit
fi
missing=
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing system packages with apt:$missing"
[ "$(id -u)" = 0 ] && sudo= || sudo=sudo
$sudo apt-get update -qq
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing \
    >/dev/null
