package role

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// expectAnyOrder expects lines that come from different queues.
func (s *site) expectAnyOrder(lines ...string) {
	s.t.Helper()
	var got []string
	for range lines {
		got = append(got, s.next())
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(lines))) {
		s.t.Fatalf("the puppet said %q, want %q", got, lines)
	}
}

func (s *site) expectProblem(part string) {
	s.t.Helper()
	s.tell("problems")
	if said := s.next(); !strings.Contains(said, part) {
		s.t.Fatalf("the puppet said %q, want %q in it", said, part)
	}
}

func (s *site) awaitDiary(lines ...string) {
	s.t.Helper()
	for _, line := range lines {
		lab.Eventually(s.t, line, func() bool { return strings.Contains(s.read("diary"), line) })
	}
}

func TestDutiesWaitForStart(t *testing.T) {
	s := newSite(t)
	s.start(full)
	s.tell("start 1", "ready false false", "started 1 cancelled")
	s.tell("take-only 1", "taken 1")
	s.expectHeld(true)
	s.tell("drop 1", "dropped 1", "released 1")
	s.expectDiary("on_standby standby 1 told", "stop two", "stop one")
	s.tell("take-only 2", "taken 2")
	s.tell("start 2", "started 2")
	s.expectDiary("start one", "start two", "on_active active 2 told")
}

func TestReleaseEndsAStart(t *testing.T) {
	for hang, diary := range map[string][]string{
		"hang-on_active": {"start one", "start two", "on_active active 1 told"},
		"hang-start-one": {"start one"},
	} {
		t.Run(hang, func(t *testing.T) {
			s := newSite(t)
			s.touch(hang)
			s.start(full)
			s.tell("take 1", "ready false false", "taken 1")
			s.expectDiary(diary...)
			s.tell("drop 1")
			s.expectAnyOrder("dropped 1", "started 1 cancelled", "released 1")
			s.expectDiary("on_standby standby 1 told", "stop two", "stop one")
			s.tell("problems", "problems")
		})
	}
}

func TestOnlyWhatFailedToStopIsRetried(t *testing.T) {
	s := activeSite(t, full)
	s.touch("fail-stop-two")
	s.tell("drop 1", "dropped 1", "released 1 failed")
	s.tell("reload")
	s.expectProblem("unit two could not be stopped")
	s.remove("fail-stop-two")
	s.expect("cleaned 0")
	s.expectDiary("on_standby standby 1 told", "stop one", "stop two")
	s.tell("problems", "problems")
}

func TestFailedOnStandbyEndsWithItsRemovalOrATake(t *testing.T) {
	s := activeSite(t, full)
	s.touch("fail-on_standby")
	s.tell("drop 1", "dropped 1", "released 1 failed")
	s.tell("take 2", "taken 2", "started 2")
	s.tell("problems", "problems")
	s.tell("drop 2", "dropped 2", "released 2 failed")
	s.expectProblem("hook on_standby failed")
	s.tell("remove-on_standby", "cleaned 0")
}

func TestStandbyRetriesItsUnits(t *testing.T) {
	s := newSite(t)
	s.touch("fail-stop-two")
	s.start(full)
	s.tell("stop-units", "ready false false")
	s.expectDiary("stop one")
	s.remove("fail-stop-two")
	s.expect("cleaned 0")
	s.expectDiary("stop two")
}

func TestGuardTellsOfAFailedStop(t *testing.T) {
	s := activeSite(t, full)
	s.touch("fail-stop-one")
	s.signal(unix.SIGSTOP)
	s.expectFarewell("failed 1")
	s.signal(unix.SIGCONT)
	s.tell("drop 1", "tripped", "dropped 1", "released 1 failed")
	s.remove("fail-stop-one")
	s.expect("cleaned 0")
	s.expectDiary("on_standby standby 1 the agent stalled", "stop two", "stop one")
}

func TestBoundKillsWhatAHungHookHoldsUp(t *testing.T) {
	for name, end := range map[string]func(*site){
		"agent": func(s *site) { s.tell("drop 1", "dropped 1", "released 1 failed") },
		"guard": func(s *site) { s.signal(unix.SIGKILL); s.expectFarewell("failed 1") },
		"agent that stalls half way": func(s *site) {
			s.tell("drop 1", "dropped 1")
			s.signal(unix.SIGSTOP)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.touch("bounded")
			s.touch("hang-on_standby")
			s.start(full)
			s.tell("take 1", "ready false false", "taken 1", "started 1")
			end(s)
			s.awaitDiary("kill one", "kill two")
		})
	}
}

func TestKilledUnitCountsAsStopped(t *testing.T) {
	s := newSite(t)
	s.touch("bounded")
	s.touch("hang-stop-one")
	s.start(full)
	s.tell("take 1", "ready false false", "taken 1", "started 1")
	s.tell("drop 1", "dropped 1", "released 1")
	s.awaitDiary("kill one")
}

func TestLeftover(t *testing.T) {
	s := activeSite(t, full)
	restart := func(want string) {
		t.Helper()
		s.awaitNoProcess()
		lab.Eventually(t, "the addresses to go", s.holdsNone)
		s.start(full)
		s.tell("leftover", "ready false false", "leftover "+want)
	}
	s.tell("flush", "flushed")
	lab.Must(t, s.box.SignalProcesses(unix.SIGSTOP))
	lab.Must(t, s.box.SignalProcesses(unix.SIGKILL))
	restart("true")

	s.touch("fail-on_standby")
	s.tell("drop 1", "dropped 1", "released 1 failed")
	lab.Must(t, s.input.Close())
	restart("true")

	s.remove("fail-on_standby")
	s.tell("take 2", "taken 2", "started 2")
	s.tell("flush", "flushed")
	s.signal(unix.SIGKILL)
	restart("false")

	lab.Must(t, s.input.Close())
	lab.Must(t, os.WriteFile(filepath.Join(s.dir, "role.json"), []byte(`{"format":1,"boot":"earlier","state":"started"}`), 0o600))
	restart("false")
}

func TestAdoptRunsAnOnActiveThatNeverRan(t *testing.T) {
	s := newSite(t)
	s.start(full)
	s.tell("take-only 1", "ready false false", "taken 1")
	s.tell("restart 60", "ready true true")
	s.tell("adopt 1", "taken 1", "started 1")
	s.expectDiary("start one", "start two", "on_active active 1 told")
}

func TestStartFailureClearsWhenTheUnitRuns(t *testing.T) {
	s := newSite(t)
	s.touch("fail-start-one")
	s.start(full)
	s.tell("take 1", "ready false false", "taken 1", "start-failure-changed 0", "started 1 failed")
	s.tell("start-failure", "start-failure unit one could not be started: the unit failed")
	s.touch("running-one")
	s.expect("start-failure-changed 0")
	s.tell("start-failure", "start-failure")
}
