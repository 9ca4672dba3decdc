//go:build vmguest

package guest

import (
	"slices"
	"testing"

	"github.com/regent/regent/client"
)

// rootDuties need the box itself: its mounts, /root, other users' processes and systemd.
const rootDuties = `
resources:
  - {name: disk, ocf: "heartbeat:Filesystem", params: {device: none, directory: /srv, fstype: tmpfs}, interval: 5s, as_root: true}
  - {name: flag, ocf: "heartbeat:Dummy", interval: 5s, as_root: true}
  - {name: daemon, start: [/root/daemon.sh, start], stop: [/root/daemon.sh, stop], as_root: true}
checks:
  - {name: init, command: /root/check.sh, interval: 2s, timeout: 30s, as_root: true}
units: [routing.service]`

func writeRootsScripts(t *testing.T) {
	t.Helper()
	write(t, "/root/check.sh", "#!/bin/sh\nkill -0 1\n")
	write(t, "/root/daemon.sh", `#!/bin/sh -e
case $1 in
start)
	touch /run/daemon.began
	while [ -e /run/daemon.hang ]; do sleep 1; done
	systemctl start mailer
	sleep 7577 &
	echo $! >/run/daemon.pid ;;
stop)
	pgrep -cf "$0 start" >/run/daemon.starts || true
	systemctl stop mailer
	[ ! -e /run/daemon.pid ] || kill "$(cat /run/daemon.pid)"
	rm -f /run/daemon.pid ;;
esac
`)
	sh(t, "chmod 700 /root/*.sh")
}

func awaitResources(t *testing.T, state client.ResourceState) {
	t.Helper()
	awaitStatus(t, "a", "its resources "+string(state), func(s client.Status) bool {
		a, _ := s.Supervisor("a")
		return len(a.Resources) == 3 && !slices.ContainsFunc(a.Resources, func(r client.Resource) bool { return r.State != state })
	})
}

// traces is what the resources have left on the box, as seen from outside the sandbox.
func traces(t *testing.T) string {
	t.Helper()
	return sh(t, `set +e; echo $(findmnt -no FSTYPE /srv; ls /run/resource-agents; systemctl is-active mailer; pgrep -cxf 'sleep 7577')`)
}

func resourcesAsRoot(t *testing.T) {
	const up, down = "tmpfs Dummy-flag.state active 1", "inactive 0"
	writeRootsScripts(t)
	sh(t, "cp -r /opt/vmtest/ocf /usr/lib; cp /opt/vmtest/fuser /usr/bin; mkdir -p /run/resource-agents; systemctl stop mailer")
	before := promoteA(t)
	reconfigured(t, "units: [routing.service]", rootDuties)
	awaitResources(t, client.ResourceRunning)
	equal(t, "warnings of a sound file", sh(t, "regent check 2>&1 >/dev/null"), "")
	equal(t, "the box", traces(t), up)
	equal(t, "the term", currentTerm(t), before)
	privileges(t)
	show(t, "regent status || true")

	sh(t, "touch /srv/kept; regent restart")
	awaitResources(t, client.ResourceRunning)
	equal(t, "the box after a restart", traces(t)+sh(t, "ls /srv"), up+"kept")
	sh(t, "umount /srv")
	until(t, "mountpoint /srv")

	sh(t, "systemctl kill --kill-who=main -s KILL regent")
	awaitHolder(t, "b")
	lastRecord(t, "_COMM=regent-guard REGENT_RESOURCE=flag", "is stopped")
	awaitResources(t, client.ResourceStopped)
	equal(t, "the box after the guard's release", traces(t), down)

	// No signal of the guard's reaches a start that root runs for a frozen agent.
	awaitReady(t)
	sh(t, "rm /run/daemon.began /run/daemon.starts; touch /run/daemon.hang; regent switchover a")
	until(t, "test -e /run/daemon.began")
	sh(t, "systemctl kill --kill-who=main -s STOP regent")
	until(t, "! mountpoint /srv")
	equal(t, "starts beside the guard's stop", sh(t, "cat /run/daemon.starts"), "0")
	sh(t, "rm /run/daemon.hang; systemctl kill --kill-who=main -s CONT regent || true") // systemd's watchdog may have ended it.
	awaitHolder(t, "b")
	awaitReady(t)
}

func awaitCheck(t *testing.T, parts ...string) {
	t.Helper()
	for _, part := range parts {
		until(t, "regent status | grep -F '"+part+"'")
	}
}

// onlyWhatRootLists gives an agent of the user regent a file of that user's own,
// which is all that such a user can change.
func onlyWhatRootLists(t *testing.T) {
	writeRootsScripts(t)
	reconfigured(t, "units: [routing.service]", "units: [routing.service]\nchecks: [{name: init, command: /root/check.sh, timeout: 30s}]")
	awaitCheck(t, "set as_root: true")
	contains(t, show(t, "regent check"), "as_root: true")
	reconfigured(t, "timeout: 30s}]", "timeout: 30s, as_root: true}]")
	awaitReady(t)

	sh(t, "chmod o+w /root/check.sh")
	awaitCheck(t, "/root/check.sh can be written by users other than root")
	contains(t, refused(t, "regent check"), "would not be run as root", "chmod go-w")
	sh(t, "chmod o-w /root/check.sh")
	awaitReady(t)

	own := sh(t, "cat /etc/regent/b.yaml") + "\n"
	t.Cleanup(func() {
		write(t, "/etc/regent/b.yaml", own)
		sh(t, "chown root /etc/regent/b.yaml; regent reload --socket "+sockets["b"])
	})
	sh(t, "chown regent /etc/regent/b.yaml")
	write(t, "/etc/regent/b.yaml", own+`checks:
  - {name: other, command: [touch, /root/planted], as_root: true}
  - {name: longer, command: "/root/check.sh; touch /root/planted", as_root: true}
`)
	sh(t, "regent reload --socket "+sockets["b"])
	awaitCheck(t, "check other: touch: may not run as root", "check longer: /bin/sh: may not run as root")
	refused(t, "ls /root/planted")
	refused(t, as("regent", "touch /run/regent-units/commands/planted"))
}

func hooksAsRoot(t *testing.T) {
	promoteA(t)
	reconfigured(t, "hooks:\n", "hooks:\n  as_root: true\n  after_standby: 'echo $REGENT_HOOK_ROLE $REGENT_HOOK_ACTIVE $(id -un) >/root/told'\n")
	sh(t, "regent switchover b")
	until(t, "grep -x 'standby b root' /root/told")
	contains(t, sh(t, "tail -n 1 /var/lib/regent/hooks.log"), "on_standby", " root")
}
