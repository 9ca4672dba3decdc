//go:build vmguest

package guest

import (
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
)

func restartInPlace(t *testing.T) {
	before := promoteA(t)
	pid, start := property(t, "regent", "MainPID"), status(t, "a").StartID
	withoutLoss(t, func() { show(t, "regent restart") })
	if status(t, "a").StartID == start {
		t.Error("the old agent is still running")
	}
	// With stays, this is past WatchdogSec: the new agent feeds the watchdog.
	time.Sleep(quiet / 2)
	stays(t, before)
	awaitVetoes(t)
	equal(t, "the agent's pid", property(t, "regent", "MainPID"), pid)
	equal(t, "the unit's state", property(t, "regent", "ActiveState"), "active")
	privileges(t)
}

func stopUnderMaintenance(t *testing.T) {
	before := promoteA(t)
	sh(t, "regent maintenance on --reason restart")
	withoutLoss(t, func() {
		sh(t, "systemctl stop regent")
		time.Sleep(quiet)
		sh(t, "systemctl start regent")
		awaitHolder(t, "a")
		awaitReady(t)
	})
	sh(t, "regent maintenance off")
	stays(t, before)
}

func upgrade(t *testing.T) {
	before := promoteA(t)
	files := sh(t, "sha256sum /etc/regent/*")
	sh(t, "regent maintenance on --reason CHG-13")
	withoutLoss(t, func() { show(t, "dpkg -i /opt/vmtest/regent_1.0.1_amd64.deb") })
	equal(t, "the running version", status(t, "a").Version, "1.0.1")
	equal(t, "the configuration", sh(t, "sha256sum /etc/regent/*"), files)
	stays(t, before)
	awaitVetoes(t, "maintenance")
	equal(t, "the veto's reason", status(t, "a").Vetoes[0].Reason, "CHG-13")
	sh(t, "regent maintenance off")
}

// awaitNewAgent waits until systemd has replaced the agent with this pid, and
// the new one is standby.
func awaitNewAgent(t *testing.T, pid string) {
	t.Helper()
	until(t, "systemctl is-active regent; test $(systemctl show --value -p MainPID regent) != "+pid)
	awaitStatus(t, "a", "being standby", func(s client.Status) bool { return s.Role == client.RoleStandby })
	awaitAgentAndGuardAlone(t)
}

// awaitAgentAndGuardAlone waits until the unit has no other process.
func awaitAgentAndGuardAlone(t *testing.T) {
	t.Helper()
	until(t, "test $(wc -l </sys/fs/cgroup/system.slice/regent.service/cgroup.procs) = 2")
}

func killed(t *testing.T) {
	before := promoteA(t)
	pid := property(t, "regent", "MainPID")
	sh(t, "kill -9 "+pid)
	awaitHolder(t, "b")
	awaitNewAgent(t, pid)
	demotedOnce(t, before)
	lastRecord(t, "_COMM=regent-guard PRIORITY=3", "the agent died")
	show(t, "journalctl -u regent -n 16")

	// More deaths in a row than systemd's default start limit allows.
	for range 6 {
		pid = property(t, "regent", "MainPID")
		sh(t, "kill -9 "+pid)
		awaitNewAgent(t, pid)
	}
}

func hung(t *testing.T) {
	before := promoteA(t)
	pid := property(t, "regent", "MainPID")
	sh(t, "kill -STOP "+pid)
	awaitHolder(t, "b")
	awaitNewAgent(t, pid)
	demotedOnce(t, before)
	contains(t, show(t, "journalctl -u regent -g 'Watchdog timeout|stalled'"), "Watchdog timeout", "the agent stalled")
}

// printingDaemon has on_active start a daemon that keeps the hook's output, and
// that dies of SIGPIPE if nobody reads it.
func printingDaemon(t *testing.T) {
	const beats = "/run/regent/beats"
	promoteA(t)
	sh(t, "regent switchover b")
	reconfigured(t, "[/opt/vmtest/hook.sh, on_active]",
		`'while echo beat && echo beat >&2; do echo >>`+beats+`; sleep 0.2; done & echo $! >/run/regent/daemon; /opt/vmtest/hook.sh on_active'`)
	before := promoteA(t)
	daemon := sh(t, "cat /run/regent/daemon")
	for range 2 {
		sh(t, "regent restart")
		until(t, "test $(wc -l <"+beats+") -gt $(("+sh(t, "wc -l <"+beats)+" + 5))")
	}
	equal(t, "the term", currentTerm(t), before)

	// Nothing that was kept for the daemon outlives it.
	sh(t, "kill "+daemon)
	awaitAgentAndGuardAlone(t)
}

// restartWithSlowCheck has a check that takes longer than systemd's watchdog
// allows, and than the addresses last without an agent.
func restartWithSlowCheck(t *testing.T) {
	promoteA(t)
	reconfigured(t, "units:", "checks: [{name: slow, command: [sleep, '12'], timeout: 20s}]\nunits:")
	awaitStatus(t, "a", "a passing check", func(s client.Status) bool {
		a, _ := s.Supervisor("a")
		return len(a.Checks) == 1 && a.Checks[0].Passing
	})
	before, pid := promoteA(t), property(t, "regent", "MainPID")
	withoutLoss(t, func() {
		show(t, "regent restart")
		time.Sleep(quiet)
		stays(t, before)
	})
	equal(t, "the agent's pid", property(t, "regent", "MainPID"), pid)
}

// witnessAndManagedNode runs the shipped units as the other kinds of box, each
// as a copy with its own directories, in a cluster on the client's loopback.
func witnessAndManagedNode(t *testing.T) {
	sh(t, `regent init --config /etc/other/regent.yaml --cluster other --fleet --node w \
		--supervisor x=127.0.0.2 --supervisor y=127.0.0.3 --witness w=127.0.0.1`)
	for _, box := range []struct{ name, unit, config, role string }{
		{"w", "regent", "regent.yaml", `"witness"`},
		{"n", "regent-follow", "managed-node.yaml", `"follower"`},
	} {
		unit := "regent-" + box.name
		dropIns := "/etc/systemd/system/" + unit + ".service.d"
		sh(t, "mkdir "+dropIns+"; sed 's#%S/regent#%S/"+unit+"#' /usr/lib/systemd/system/"+box.unit+".service >"+strings.TrimSuffix(dropIns, ".d"))
		write(t, dropIns+"/apart.conf", strings.NewReplacer("UNIT", unit, "FILE", box.config).Replace(`[Service]
NetworkNamespacePath=/run/netns/client
Environment=REGENT_CONFIG=/etc/other/FILE REGENT_STATE_DIR=/var/lib/UNIT REGENT_SOCKET=/run/UNIT/regent.sock
StateDirectory=
StateDirectory=UNIT
RuntimeDirectory=
RuntimeDirectory=UNIT
`))
		if box.name == "w" {
			sh(t, "cp /usr/share/regent/witness.conf "+dropIns)
		}
		sh(t, "systemctl daemon-reload; systemctl start "+unit)
		until(t, "regent status --json --socket /run/"+unit+"/regent.sock | grep -F '"+box.role+"'")
		contains(t, sh(t, "cat /proc/"+property(t, unit, "MainPID")+"/status"), "CapEff:\t0000000000000000")
	}
	// Past WatchdogSec, to show that both feed the watchdog.
	time.Sleep(quiet * 3 / 2)
	for _, unit := range []string{"regent-w", "regent-n"} {
		equal(t, "the state and restarts of "+unit, property(t, unit, "ActiveState")+" "+property(t, unit, "NRestarts"), "active 0")
		sh(t, "systemctl reload "+unit+"; systemctl stop "+unit)
		equal(t, "the result of "+unit, property(t, unit, "Result"), "success")
	}
}

func removal(t *testing.T) {
	before := promoteA(t)
	sh(t, "dpkg --remove regent")
	awaitHolder(t, "b")
	demotedOnce(t, before)
	equal(t, "links to regent's units", sh(t, "find /etc/systemd/system -type l -name 'regent*'"), "")

	sh(t, "dpkg -i /opt/vmtest/regent_1.0.1_amd64.deb; systemctl enable --now regent")
	awaitReady(t)
}

func shutdown(t *testing.T) {
	before := promoteA(t)
	invocation := property(t, "regent", "InvocationID")
	defer noStopTimedOut(t)
	sh(t, "systemctl poweroff --no-block")
	until(t, "test -f /run/addresses-at-shutdown")
	left := sh(t, "cat /run/addresses-at-shutdown")
	if strings.Contains(left, virtualAddresses[0]) {
		t.Errorf("the network was stopped before the role had gone:\n%s", left)
	}
	awaitHolder(t, "b")
	demotedOnce(t, before)
	equal(t, "the agent's result", property(t, "regent", "Result"), "success")
	equal(t, "the agent's errors", sh(t, "journalctl -q -p err _SYSTEMD_INVOCATION_ID="+invocation), "")
}
