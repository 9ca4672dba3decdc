#!/bin/sh
# Usage: need.sh COMMAND:PACKAGE...
# Installs the Debian package of each command that is missing.
set -eu
PATH=$PATH:/usr/sbin:/sbin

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
# shellcheck disable=SC2086 # one word per package
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing
