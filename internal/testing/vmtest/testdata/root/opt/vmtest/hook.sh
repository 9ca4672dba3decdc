#!/bin/sh
# Does what operators' hooks do, from inside the unit's sandbox: changes a route
# and a network setting, asks the agent, and writes a file.
set -eu
case $1 in
on_active)
	ip route replace blackhole 198.18.0.0/15
	echo 1 >/proc/sys/net/ipv4/conf/bond0/forwarding
	regent status --json >/dev/null
	;;
on_standby)
	# Long enough to be cut short, if systemd did not wait for the guard.
	sleep 1
	ip route flush 198.18.0.0/15
	;;
esac
echo "$1 $REGENT_HOOK_EPOCH $(id -un)${NOTIFY_SOCKET:+ with the notify socket}" >>/var/lib/regent/hooks.log
