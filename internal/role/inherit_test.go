package role

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

func (s *site) killAll() {
	s.t.Helper()
	s.tell("flush", "flushed")
	lab.Must(s.t, s.box.SignalProcesses(unix.SIGSTOP))
	lab.Must(s.t, s.box.SignalProcesses(unix.SIGKILL))
	s.awaitNoProcess()
	lab.Eventually(s.t, "the addresses to expire", s.holdsNone)
}

func TestAdoptionFollowsAnEditedFile(t *testing.T) {
	s := activeSite(t, full)
	s.touch("edited")
	s.tell("restart 0", "ready false true")
	if !s.has(virtual4) || s.has(virtual6) {
		t.Fatal("only the address that has left the file should have gone")
	}
	s.tell("adopt 1", "taken 1", "started 1")
	s.expectDiary("stop one", "start two", "start three")
	if !s.has("192.0.2.101") {
		t.Error("the new address is missing")
	}
	s.tell("drop 1", "dropped 1", "released 1")
	s.expectDiary("on_standby standby 1 told", "stop three", "stop two")
}

func TestReleaseStopsAUnitThatLeftTheFileOfAKilledAgent(t *testing.T) {
	s := activeSite(t, full)
	s.killAll()
	s.touch("edited")
	s.start(full)
	s.tell("drop 1", "ready false false", "dropped 1", "released 1")
	s.expectDiary("on_standby standby 1 told", "stop three", "stop two", "stop one")
}

func TestGuardStopsAStrayThatTheAgentCouldNot(t *testing.T) {
	s := activeSite(t, full)
	s.touch("edited")
	s.touch("fail-stop-one")
	s.tell("restart 0", "ready false true")
	s.tell("adopt 1", "taken 1", "started 1")
	s.expectProblem("unit one could not be stopped")
	s.signal(unix.SIGKILL)
	s.expectFarewell("failed 1")
}

func TestRoleParkedWithoutAMarkerIsAdoptedWithoutAHook(t *testing.T) {
	s := activeSite(t, full)
	s.tell("restart 0", "ready true true")
	lab.Must(t, s.input.Close())
	s.awaitNoProcess()
	s.remove("role.json")
	s.start(full)
	s.tell("adopt 1", "ready true true", "taken 1", "started 1")
	s.expectSilence()
	s.expectDiary("start one", "start two")
}

func TestAddressLostWhileParkedRunsOnActiveOnceTheDutiesStart(t *testing.T) {
	s := activeSite(t, full)
	s.tell("restart 0", "ready true true")
	lab.Must(t, s.box.RemoveAddress("eth0", virtual4+"/24"))
	s.tell("adopt-only 1", "taken 1")
	s.expectSilence()
	s.expectDiary()
	s.tell("start 1", "started 1")
	lab.Eventually(t, "on_active to run again", func() bool { return strings.Count(s.read("diary"), "on_active") == 2 })
}

func TestUnreadableMarkerMakesAReleaseDue(t *testing.T) {
	for name, content := range map[string]string{"empty": "", "torn": `{"format":1,"boot":"`} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			lab.Must(t, os.WriteFile(filepath.Join(s.dir, "role.json"), []byte(content), 0o600))
			s.start(full)
			s.tell("leftover", "ready false false", "leftover true")
		})
	}
}

func TestEachRetrySaysWhatIsLeft(t *testing.T) {
	s := activeSite(t, full)
	for _, name := range []string{"tell-retries", "fail-stop-one", "fail-stop-two"} {
		s.touch(name)
	}
	s.tell("drop 1", "dropped 1", "released 1 failed")
	s.remove("fail-stop-one")
	for said := s.next(); said != "retried unit two could not be stopped: the unit failed"; said = s.next() {
		if !strings.HasPrefix(said, "retried unit one") {
			t.Fatalf("the puppet said %q", said)
		}
	}
}
