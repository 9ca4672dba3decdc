//go:build vmguest

package guest

import (
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
)

func polkitReadsRules(t *testing.T) bool {
	t.Helper()
	return !strings.HasSuffix(sh(t, "pkaction --version"), " 0.105")
}

// reconfigured replaces a passage of a's configuration until the step ends.
func reconfigured(t *testing.T, old, replacement string) {
	t.Helper()
	reconfiguredBox(t, "a", old, replacement)
}

func reconfiguredBox(t *testing.T, box, old, replacement string) {
	t.Helper()
	path := map[string]string{"a": "/etc/regent/regent.yaml", "b": "/etc/regent/b.yaml"}[box]
	reload := "regent reload --socket " + sockets[box]
	good := sh(t, "cat "+path) + "\n"
	contains(t, good, old)
	write(t, path, strings.Replace(good, old, replacement, 1))
	t.Cleanup(func() {
		write(t, path, good)
		sh(t, reload)
	})
	sh(t, reload)
}

// proxied returns how many requests regent-units.socket has had.
func proxied(t *testing.T) string {
	t.Helper()
	return property(t, "regent-units.socket", "NAccepted")
}

func alias(t *testing.T) {
	sh(t, "systemctl enable mailer")
	requests := proxied(t)
	reconfigured(t, "[routing.service]", "[routing.service, mta]")
	before := promoteA(t)
	until(t, "systemctl is-active mailer")
	sh(t, "regent switchover b")
	demotedOnce(t, before)
	until(t, "test $(systemctl is-active mailer) = inactive")
	equal(t, "whether polkit alone was enough", proxied(t) == requests, polkitReadsRules(t))
}

func checkOfTheBox(t *testing.T) {
	equal(t, "warnings of a sound file", sh(t, "regent check 2>&1 >/dev/null"), "")
	sh(t, `systemctl mask --runtime masked.service
		install -m 700 /bin/true /usr/local/bin/private; install /bin/true /root/hidden
		sed -e 's/^units:.*/units: [absent, masked, getty@, backup, mailer, mta]/' \
			-e 's#on_active:.*#on_active: private; /root/hidden#' /etc/regent/regent.yaml >/etc/regent/draft.yml`)
	contains(t, show(t, "regent check /etc/regent/draft.yml; rm /etc/regent/draft.yml"),
		"no unit absent.service", "masked.service is masked", "needs an instance", "list backup.service there",
		"is mailer.service", "may not execute /usr/local/bin/private", "hides /root/hidden")
}

// withoutPolkit leaves the units to regent-units.socket, as polkit 0.105 does.
func withoutPolkit(t *testing.T) {
	before, requests := promoteA(t), proxied(t)
	sh(t, "systemctl mask --runtime --now polkit")
	defer sh(t, "systemctl unmask --runtime polkit; systemctl start polkit")
	sh(t, "regent switchover b")
	demotedOnce(t, before)
	stoppedTogether(t)
	if proxied(t) == requests {
		t.Error("regent-units.socket was not used")
	}

	sh(t, "systemctl mask --runtime regent-units.socket")
	// A socket that was masked while it ran stays active, but listens no more.
	defer sh(t, "systemctl unmask --runtime regent-units.socket; systemctl restart regent-units.socket")
	contains(t, show(t, "regent check"), "polkit does not run", "regent-units.socket is missing or masked")
}

// stoppedTogether stops the agent and its unit in one transaction, in which the
// unit's stop is queued behind the agent's.
func stoppedTogether(t *testing.T) {
	before := promoteA(t)
	write(t, "/run/systemd/system/appliance.target", "[Unit]\nConflicts=regent.service routing.service network.target\nAfter=regent.service\n")
	sh(t, "systemctl daemon-reload; systemctl start appliance.target")
	awaitHolder(t, "b")
	demotedOnce(t, before)
	noStopTimedOut(t)
	sh(t, "systemctl start regent")
	awaitReady(t)
}

func noStopTimedOut(t *testing.T) {
	t.Helper()
	equal(t, "the agent's result", property(t, "regent", "Result"), "success")
	equal(t, "timeouts", sh(t, "journalctl -q -u regent --after-cursor \"$(cat /run/cursor)\" | grep -E 'timed out|gave up' || true"), "")
}

func stubbornUnit(t *testing.T) {
	reconfigured(t, "units: [routing.service]", "units: [routing.service, stubborn]\ntakeover: {stop_within: 5s}")
	before := promoteA(t)
	until(t, "systemctl is-active stubborn")
	sh(t, "regent switchover b")
	awaitHolder(t, "b")
	until(t, "test $(systemctl show --value -p MainPID stubborn) = 0")
	until(t, "journalctl -u stubborn -n 8 | grep status=9/KILL")
	demotedOnce(t, before)
	equal(t, "restarts of the killed unit", property(t, "stubborn", "NRestarts"), "0")
}

// fencedAfterFailedStop has a unit that outlives its stop. The test is the power
// switch: b's fence waits until it has ended a's processes.
func fencedAfterFailedStop(t *testing.T) {
	const (
		log   = "/run/regent-b/log"
		off   = "/run/regent-b/off"
		tasks = "cat /sys/fs/cgroup/system.slice/stuck.service/cgroup.procs"
	)
	promoteA(t)
	reconfigured(t, "units: [routing.service]", "units: [routing.service, stuck]\ntakeover: {fence: 'false'}")
	reconfiguredBox(t, "b", "node: b", `node: b
takeover: {fence: 'echo fence $REGENT_HOOK_PEER >>`+log+`; until test -e `+off+`; do sleep 0.2; done'}
hooks: {on_active: 'echo on_active >>`+log+`', timeout: 2m}`)
	until(t, "systemctl is-active stuck")
	awaitReady(t)
	pid := property(t, "regent", "MainPID")

	sh(t, "ip -n switch link set a-eth1 down; ip -n switch link set a-eth2 down")
	until(t, "test -s "+log)
	time.Sleep(quiet / 2)
	contains(t, show(t, "regent status --socket "+sockets["b"]), "stuck.service")
	equal(t, "what b has run while a's unit still does", sh(t, tasks+" | grep -q .; cat "+log), "fence a")

	sh(t, "systemctl kill -s KILL regent; kill -9 $("+tasks+"); touch "+off)
	until(t, "grep -x on_active "+log)
	equal(t, "what b has run", sh(t, "cat "+log), "fence a\non_active")
	awaitHolder(t, "b")

	sh(t, "ip -n switch link set a-eth1 up; ip -n switch link set a-eth2 up")
	awaitNewAgent(t, pid)
	awaitReady(t)
	for box := range sockets {
		awaitStatus(t, box, "no problems", func(s client.Status) bool { return len(s.Problems) == 0 })
	}
}
