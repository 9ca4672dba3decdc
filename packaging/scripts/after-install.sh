#!/bin/sh
# Runs after an install or an upgrade, from dpkg and from rpm alike.
set -e

systemd-sysusers regent.conf
[ -d /run/systemd/system ] || exit 0
systemctl daemon-reload

# A running agent may have been started by a unit that did not want this socket.
if systemctl is-active --quiet regent.service; then
	systemctl start regent-units.socket || echo "regent: regent-units.socket did not start; see regent check" >&2
fi

# systemctl restart would hand the role over; regent restart keeps it in place.
if systemctl is-active --quiet regent.service && ! regent restart; then
	echo "regent: the new version is installed, but may not be running yet." >&2
	echo "regent: mend the fault above, then run: regent restart" >&2
fi
systemctl try-restart regent-follow.service ||
	echo "regent: regent-follow did not restart; see journalctl -u regent-follow" >&2
