# make package lays the files out with install.sh, then sets ARCH and VERSION.
name: regent
arch: ${ARCH}
version: ${VERSION}
section: net
maintainer: The regent project
homepage: https://github.com/regent/regent
description: |
  Failover agent for network appliances
  Regent decides which of an appliance's supervisors is active, and keeps that
  role, with its virtual addresses and services, on one that can really reach
  what it manages.

# Not "type: tree", with which an rpm would claim directories of other packages.
# A slash after dst would put all files into one directory.
contents:
  - {src: .cache/stage/usr, dst: /usr}
  - {dst: /etc/regent, type: dir, file_info: {mode: 0755}}

scripts:
  postinstall: packaging/scripts/after-install.sh
  preremove: packaging/scripts/before-remove.sh
  postremove: packaging/scripts/after-remove.sh

overrides:
  deb:
    depends: ["systemd (>= 239)", dbus | dbus-system-bus, polkitd | policykit-1]
  rpm:
    depends: ["systemd >= 239", dbus, polkit]
