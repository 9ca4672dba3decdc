#!/bin/sh
# Stops the agents on removal ("remove" from dpkg, 0 from rpm), not on an upgrade.
set -e

case "$1" in
remove | 0)
	if [ -d /run/systemd/system ]; then
		systemctl stop 'regent-veto@*.service'
		systemctl stop regent.service 'regent@*.service' regent-follow.service
		# Only now: the agents may have needed it to stop their units.
		systemctl stop regent-units.socket
	fi
	# A link left to the veto template would keep its service from starting.
	systemctl --no-reload disable regent.service regent@.service regent-follow.service regent-veto@.service
	;;
esac
