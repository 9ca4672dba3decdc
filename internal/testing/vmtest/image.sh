#!/bin/sh
# Usage: image.sh DIR [SUITE]
# Builds the guest: Debian's kernel as DIR/vmlinuz, and a root file system with
# systemd as the initramfs DIR/root.cpio. Both are kept until this script changes.
set -eu
out=$1
recipe="$(sha256sum <"$0") ${2:-}"
if [ "$(cat "$out/recipe" 2>/dev/null)" = "$recipe" ]; then
	exit 0
fi
mkdir -p "$out"
rm -f "$out/recipe"

# The suite that was asked for, a Debian host's own release and mirrors, or else
# the current stable release.
# shellcheck disable=SC1091 # the host's file
. /etc/os-release
if [ -z "${2:-}" ] && [ "$ID" = debian ] && [ -f /etc/apt/sources.list.d/debian.sources ]; then
	suite=${VERSION_CODENAME} mirror=/etc/apt/sources.list.d/debian.sources
else
	suite=${2:-stable} mirror="deb http://deb.debian.org/debian ${2:-stable} main"
fi
# Debian 11 is booted for its old systemd and polkit, and runs no containers.
varying=polkitd,podman,crun,catatonit
[ "$suite" != bullseye ] || varying=policykit-1

# The kernel package is unpacked rather than installed, to keep only the modules in use.
# shellcheck disable=SC2016 # expanded in the guest's tree
kernel='
set -eu
cd /tmp
apt-get download "$(apt-cache depends linux-image-amd64 | sed -n "s/.*Depends: //p" | head -n 1)"
dpkg-deb -x linux-image-*.deb kernel
[ -d kernel/lib ] || ln -s usr/lib kernel/lib
mv kernel/boot/vmlinuz-* /vmlinuz
release=$(ls kernel/lib/modules)
depmod -b kernel "$release"
mkdir -p "/lib/modules/$release"
cp kernel/lib/modules/"$release"/modules.builtin* kernel/lib/modules/"$release"/modules.order "/lib/modules/$release"
modprobe -d kernel -S "$release" --show-depends -a bonding 8021q bridge veth macvlan vrf softdog autofs4 |
	while read -r verb file _; do
		[ "$verb" != insmod ] || cp "$file" "/lib/modules/$release"
	done
depmod "$release"
rm -rf kernel linux-image-*.deb
'

# shellcheck disable=SC2016 # expanded by mmdebstrap's shell
KERNEL_SCRIPT=$kernel mmdebstrap --variant=apt --architectures=amd64 \
	--include="systemd,systemd-sysv,udev,dbus,$varying,kmod,iproute2,iputils-ping,procps" \
	--dpkgopt='path-exclude=/usr/share/locale/*' \
	--customize-hook='chroot "$1" sh -c "$KERNEL_SCRIPT"' \
	--customize-hook='echo a >"$1/etc/hostname"' \
	"$suite" "$out/root.tar" "$mirror"

bsdtar -xf "$out/root.tar" -C "$out" ./vmlinuz
bsdtar -cf "$out/root.cpio" --format newc --exclude ./vmlinuz "@$out/root.tar"
rm "$out/root.tar"
echo "$recipe" >"$out/recipe"
