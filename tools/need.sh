#!/bin/sh
# Usage: need.sh [--unpack DIR] COMMAND:PACKAGE...
# Installs the Debian package of each command that is missing. With --unpack it
# only extracts the package into DIR, so that its service is not started, and
# installs the shared libraries that it needs.
set -eu
PATH=$PATH:/usr/sbin:/sbin

unpack=
if [ "$1" = --unpack ]; then
	unpack=$2
	shift 2
fi

missing=
for pair; do
	command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

if ! command -v apt-get >/dev/null; then
	echo "Install these packages (Debian's names), then try again:$missing" >&2
	exit 1
fi
sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
echo "Installing:$missing"
$sudo apt-get update -qq || echo "Some package lists are out of date; trying with what there is." >&2
if [ -n "$unpack" ]; then
	mkdir -p "$unpack"
	cd "$unpack"
	libraries=
	for package in $missing; do
		apt-get download -qq "$package"
		dpkg-deb -x "$package"_*.deb .
		libraries="$libraries $(dpkg-deb -f "$package"_*.deb Depends | tr , '\n' | awk '$1 ~ /^lib/ && $1 !~ /^libjs-/ {print $1}')"
		rm "$package"_*.deb
	done
	missing=$libraries
fi
# shellcheck disable=SC2086 # one word per package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends --no-upgrade $missing
