//go:build vmguest

package guest

import (
	"testing"
	"time"
)

const (
	armed    = "grep -x active /sys/class/watchdog/watchdog0/state"
	disarmed = "grep -x inactive /sys/class/watchdog/watchdog0/state"
	fired    = "dmesg | grep 'softdog: Triggered'"
)

// withSoftdog starts a's agent anew, on a softdog with these parameters. With
// soft_noboot, the kernel logs a reset instead of carrying it out.
func withSoftdog(t *testing.T, parameters string) {
	t.Helper()
	sh(t, `systemctl stop regent; modprobe -r softdog; dmesg -C
		modprobe softdog soft_noboot=1 `+parameters+`
		install -D -m 644 -t /etc/systemd/system/regent.service.d /usr/share/regent/hardware-watchdog.conf
		sed -i /^watchdog:/d /etc/regent/regent.yaml
		echo 'watchdog: {device: /dev/watchdog}' >>/etc/regent/regent.yaml
		systemctl daemon-reload; systemctl start regent`)
	awaitHolder(t, "b")
	sh(t, disarmed)
}

func neverFired(t *testing.T, when string) {
	t.Helper()
	equal(t, "resets "+when, sh(t, fired+" || true"), "")
}

func hardwareWatchdog(t *testing.T) {
	withSoftdog(t, "soft_margin=8")
	equal(t, "warnings of a sound device", sh(t, "regent check 2>&1 >/dev/null"), "")
	before := promoteA(t)
	until(t, armed)
	stays(t, before)
	sh(t, "regent switchover b")
	until(t, disarmed)

	// A guard that has demoted spares the box.
	promoteA(t)
	pid := property(t, "regent", "MainPID")
	sh(t, "kill -9 "+pid)
	awaitNewAgent(t, pid)
	sh(t, disarmed)
	neverFired(t, "after the guard's demotion")

	// With the guard frozen too, nothing does.
	promoteA(t)
	pid = property(t, "regent", "MainPID")
	sh(t, "systemctl kill -s STOP regent")
	until(t, fired)
	awaitHolder(t, "b")
	sh(t, "systemctl kill -s KILL regent")
	awaitNewAgent(t, pid)
	until(t, disarmed)
}

// shortWatchdog has a device whose timeout is less than a release takes.
func shortWatchdog(t *testing.T) {
	withSoftdog(t, "soft_margin=3")
	reconfigured(t, "[/opt/vmtest/hook.sh, on_standby]",
		"'sleep 4; test ! -e /run/regent/fail && /opt/vmtest/hook.sh on_standby'\ntakeover: {stop_within: 8s}")
	promoteA(t)
	until(t, "journalctl -u regent -n 12 | grep 'is armed, with a timeout of 3s'")
	sh(t, "regent restart")
	until(t, armed)
	sh(t, "regent switchover b")
	until(t, disarmed)
	neverFired(t, "in a restart and a slow release")

	promoteA(t)
	pid := property(t, "regent", "MainPID")
	sh(t, "kill -9 "+pid)
	awaitNewAgent(t, pid)
	sh(t, disarmed)
	neverFired(t, "in the guard's slow release")

	// The successor counts on a box being reset that cannot stop in time.
	promoteA(t)
	sh(t, "touch /run/regent/fail; ip -n switch link set a-eth1 down; ip -n switch link set a-eth2 down")
	until(t, fired)
	sh(t, "rm /run/regent/fail; ip -n switch link set a-eth1 up; ip -n switch link set a-eth2 up")
	until(t, disarmed)
	awaitReady(t)
}

// watchdogWithNoWayOut uses a driver that cannot be disarmed once it is open.
func watchdogWithNoWayOut(t *testing.T) {
	withSoftdog(t, "soft_margin=8 nowayout=1")
	contains(t, show(t, "regent check"), "nowayout")
	promoteA(t)
	sh(t, "regent switchover b")
	awaitHolder(t, "b")
	time.Sleep(quiet)
	neverFired(t, "after a demotion")
	contains(t, show(t, "journalctl -u regent -n 12"), "nowayout")

	// Each new agent finds the timer running, and feeds it.
	sh(t, "regent restart")
	time.Sleep(quiet)
	neverFired(t, "after a standby's restart")
	promoteA(t)
	pid := property(t, "regent", "MainPID")
	sh(t, "kill -9 "+pid)
	awaitNewAgent(t, pid)
	time.Sleep(quiet)
	neverFired(t, "after the guard's demotion")
}
