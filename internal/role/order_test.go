package role

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

func TestWholeTerm(t *testing.T) {
	s := newSite(t)
	s.start(full)
	s.expect("ready false false")
	s.tell("prepare 1", "prepared 1")
	s.expectHeld(false)
	s.tell("take 1", "taken 1", "started 1")
	s.expectHeld(true)
	s.tell("reappoint 2", "taken 2", "started 2")
	s.tell("drop 2", "dropped 2", "released 2")
	s.expectHeld(false)
	s.tell("problems", "problems")
	s.signal(unix.SIGKILL)
	s.awaitNoProcess()
	s.expectNoFarewell()
	s.expectDiary("before_active active 1 told", "start one", "start two", "on_active active 1 told",
		"on_active active 2 told", "on_standby standby 2 told", "stop two", "stop one")
}

func TestEventsKeepTheirOrderWithoutHooks(t *testing.T) {
	s := activeSite(t, bare)
	s.tell("drop 1\nprepare 2\ntake 2", "dropped 1", "released 1", "prepared 2", "taken 2", "started 2")
	s.expectHeld(true)
}

func TestDropCancelsBeforeActive(t *testing.T) {
	s := newSite(t)
	s.touch("hang-before_active")
	s.start(full)
	s.tell("prepare 1", "ready false false")
	s.expectDiary("before_active active 1 told")
	s.tell("drop 1")
	if said := s.next() + ", " + s.next(); !strings.Contains(said, "dropped 1") || !strings.Contains(said, "prepared 1 cancelled") {
		t.Fatalf("the puppet said %q", said)
	}
	s.expect("released 1")
	s.tell("problems", "problems")
}

func TestFailuresAreProblemsUntilMended(t *testing.T) {
	s := newSite(t)
	s.touch("fail-before_active")
	s.touch("fail-start-two")
	s.start(full)
	s.tell("prepare 1", "ready false false", "prepared 1 failed")
	s.tell("take 1", "taken 1", "start-failure-changed 0", "started 1 failed")
	s.expectHeld(true)
	s.tell("problems")
	if said := s.next(); !strings.Contains(said, "hook before_active failed") || !strings.Contains(said, "unit two could not be started") {
		t.Errorf("the puppet said %q", said)
	}
	s.remove("fail-before_active")
	s.remove("fail-start-two")
	s.tell("drop 1", "dropped 1", "start-failure-changed 0", "released 1")
	s.tell("prepare 2", "prepared 2")
	s.tell("problems", "problems")
}

func TestTakePastItsDeadlineDoesNothing(t *testing.T) {
	s := newSite(t)
	s.start(full)
	s.tell("take-late 1", "ready false false", "taken 1 failed")
	s.expectSilence()
	s.expectHeld(false)
	s.expectDiary()
	s.tell("take 2", "taken 2", "started 2")
}

func TestFenceNamesThePeerAndWaitsForNoHook(t *testing.T) {
	s := activeSite(t, full)
	s.touch("hang-on_standby")
	s.tell("drop 1", "dropped 1")
	s.expectDiary("on_standby standby 1 told")
	s.tell("fence 2", "fenced 2")
	s.expectDiary("fence standby 2 told b")
	s.touch("fail-fence")
	s.tell("fence 2", "fenced 2 failed")
}

func TestProbeReportsTheHolder(t *testing.T) {
	s := newSite(t)
	lab.Must(t, s.far.AddAddress("eth0", virtual4+"/24"))
	holder, err := s.far.Link("eth0")
	lab.Must(t, err)
	s.start(bare)
	s.expect("ready false false")
	lab.Eventually(t, "an answer", func() bool { s.tell("probe"); return len(s.output) > 0 })
	s.expect("answered 0 " + holder.Attrs().HardwareAddr.String())
}

func TestLeftoversAreCleared(t *testing.T) {
	s := newSite(t)
	lab.Must(t, s.box.AddLeftover("eth0", virtual4+"/24"))
	s.start(full)
	s.tell("clear", "ready false true", "cleared")
	s.expectHeld(false)
	s.tell("stop-units")
	s.expectDiary("stop two", "stop one")
	s.tell("reconfigure")
	s.expectDiary("stop three")
}

func TestReconfigureKeepsTheRoleAndTellsTheGuard(t *testing.T) {
	s := activeSite(t, full)
	s.tell("stop-units\nreconfigure")
	s.expectDiary("stop one", "start three")
	if !s.has(virtual4) || !s.has("192.0.2.101") || s.has(virtual6) {
		t.Fatal("the addresses do not match the new configuration")
	}
	s.tell("farewell 9", "set")
	s.signal(unix.SIGKILL)
	s.expectFarewell("farewell 9")
	if s.has("192.0.2.101") {
		t.Error("the guard left the new address")
	}
	s.expectDiary("on_standby standby 1 the agent died", "stop three", "stop two")
}

func TestQueueIsBoundedAndOrdered(t *testing.T) {
	var l queue
	var done string
	gate := make(chan struct{})
	l.add(3, func() { <-gate })
	for _, job := range []string{"a", "b", "c"} {
		if accepted := l.add(3, func() { done += job }); accepted != (job != "c") {
			t.Errorf("job %s accepted = %v", job, accepted)
		}
	}
	close(gate)
	if <-l.idle(); done != "ab" || !l.isIdle() {
		t.Errorf("jobs done = %q, idle = %v", done, l.isIdle())
	}
}
