#!/bin/sh
# Only dpkg's purge deletes the state. /etc/regent, which the operator wrote, stays.
set -e

if [ "$1" = purge ]; then
	rm -rf /var/lib/regent /var/lib/regent@*
fi
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
fi
