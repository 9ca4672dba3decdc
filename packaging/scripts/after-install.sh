#!/bin/sh
# Runs after an install or an upgrade, from dpkg and from rpm alike.
set -e

systemd-sysusers regent.conf
[ -d /run/systemd/system ] || exit 0
systemctl daemon-reload

agents=$(systemctl list-units --state=active,reloading --plain --full --no-legend regent.service 'regent@*.service' | cut -d ' ' -f 1)

# A running agent may have been started by a unit that did not want this socket.
if [ -n "$agents" ]; then
	systemctl start regent-units.socket || echo "regent: regent-units.socket did not start; see regent check" >&2
fi

# systemctl restart would hand the role over; regent restart keeps it in place.
for unit in $agents; do
	unit=${unit%.service}
	set -- restart
	if [ "$unit" != regent ]; then
		set -- restart --cluster "${unit#regent@}"
		echo "Restarting $unit ..."
	fi
	if ! regent "$@"; then
		echo "regent: the new version is installed, but $unit may not be running it yet." >&2
		echo "regent: mend the fault above, then run: regent $*" >&2
	fi
done
systemctl try-restart regent-follow.service ||
	echo "regent: regent-follow did not restart; see journalctl -u regent-follow" >&2
