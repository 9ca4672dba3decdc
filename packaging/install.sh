#!/bin/sh
# Usage: install.sh BINARY MANUALS PREFIX DESTDIR
# Lays out regent's files, for make install and for the packages.
set -eu
binary=$1 manuals=$2 prefix=${3%/} destdir=$4
root=$destdir$prefix
umask 022

# put DIR FILE... copies files into a directory under the prefix.
put() {
	dir=$root/$1
	shift
	install -D -m 644 -t "$dir" "$@"
}

# relocate FILE PATH copies a file that may name /usr/bin/regent.
relocate() {
	install -D -m 644 /dev/null "$root/$2"
	sed "s#/usr/bin/regent#$prefix/bin/regent#g" "$1" >"$root/$2"
}

# install replaces the file instead of writing into it, which a running agent needs.
install -D -m 755 "$binary" "$root/bin/regent"
for unit in systemd/*.service systemd/*.socket systemd/*.target; do
	relocate "$unit" "lib/systemd/system/${unit##*/}"
done
relocate systemd/regent.sysusers lib/sysusers.d/regent.conf
relocate systemd/regent.rules share/polkit-1/rules.d/50-regent.rules

put share/man/man1 "$manuals"/man1/*
put share/bash-completion/completions "$manuals/bash/regent"
put share/fish/vendor_completions.d "$manuals/fish/regent.fish"
# Debian's zsh looks in the first of these, and everyone else's in the second.
put share/zsh/vendor-completions "$manuals/zsh/_regent"
put share/zsh/site-functions "$manuals/zsh/_regent"
put share/doc/regent packaging/regent.yaml
put share/regent packaging/container/*.yaml systemd/examples/*.conf packaging/prometheus/alerts.yml

if [ -z "$destdir" ]; then
	echo "Installed under $prefix. To finish, as root:"
	echo "  systemd-sysusers $prefix/lib/sysusers.d/regent.conf"
	[ "$prefix" = /usr ] || echo "  cp $prefix/share/polkit-1/rules.d/50-regent.rules /etc/polkit-1/rules.d/"
	echo "  systemctl daemon-reload"
fi
