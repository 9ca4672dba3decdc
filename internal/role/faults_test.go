package role

import (
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/testing/lab"
)

func TestKilledAgentIsDemotedBeforeTheFarewell(t *testing.T) {
	s := activeSite(t, full)
	s.touch("hang-on_active")
	s.touch("hang-on_standby")
	s.tell("reappoint 2", "taken 2")
	s.expectDiary("on_active active 2 told")
	s.signal(unix.SIGKILL)
	s.expectDiary("on_standby standby 2 the agent died")
	s.expectHeld(false)
	s.expectNoFarewell()
	s.remove("hang-on_standby")
	s.expectFarewell("farewell 2")
	s.expectDiary("stop two", "stop one")
	s.awaitNoProcess() // The hanging on_active too.
}

func TestAgentKilledHalfWayThroughATakeHasAFarewell(t *testing.T) {
	s := newSite(t)
	s.touch("crowded") // so that the take lasts
	s.start(bare)
	s.expect("ready false false")
	added, stop := make(chan netlink.AddrUpdate, 8192), make(chan struct{})
	defer close(stop)
	lab.Must(t, s.box.Do(func() error { return netlink.AddrSubscribe(added, stop) }))
	s.tell("take 1")
	for first := false; !first; {
		select {
		case update := <-added:
			first = update.LinkAddress.IP.String() == virtual4
		case <-time.After(lab.Patience):
			t.Fatal("no address was added")
		}
	}
	s.signal(unix.SIGKILL)
	s.expectFarewell("farewell 1")
	s.expectHeld(false)
}

func TestFrozenAgentComesBackAsStandby(t *testing.T) {
	s := activeSite(t, full)
	s.signal(unix.SIGSTOP)
	s.expectFarewell("farewell 1")
	s.expectDiary("on_standby standby 1 the agent stalled", "stop two", "stop one")
	s.signal(unix.SIGCONT)
	s.expect("tripped")
	lab.Consistently(t, 500*time.Millisecond, "no address", s.holdsNone)
	s.tell("reappoint 2", "taken 2 failed", "started 2 failed")
	s.tell("drop 1", "dropped 1", "released 1")
	s.expectDiary()
	s.tell("take 3", "taken 3", "started 3")
	s.expectHeld(true)
}

func TestReleaseWaitsForTheGuardsDemotion(t *testing.T) {
	s := activeSite(t, full)
	s.touch("hang-on_standby")
	s.signal(unix.SIGSTOP)
	s.expectDiary("on_standby standby 1 the agent stalled")
	s.signal(unix.SIGCONT)
	s.tell("drop 1", "tripped", "dropped 1")
	s.expectSilence()
	s.remove("hang-on_standby")
	s.expect("released 1")
	s.expectDiary("stop two", "stop one")
}

func TestAddressesExpireWhenEverythingIsFrozen(t *testing.T) {
	s := activeSite(t, bare)
	lab.Must(t, s.box.SignalProcesses(unix.SIGSTOP))
	deadline := time.Now().Add(lease)
	lab.Eventually(t, "the addresses to expire", func() bool { return s.holdsNone() && time.Now().After(deadline) })
	s.signal(unix.SIGCONT) // The guard stays frozen.
	s.expect("tripped")
	lab.Consistently(t, 500*time.Millisecond, "no address", s.holdsNone)
}

func TestGuardSurvivesSignalsAndIsReplacedIfKilled(t *testing.T) {
	s := activeSite(t, bare)
	first := s.onlyGuard()
	lab.Must(t, unix.Kill(first, unix.SIGKILL))
	second := s.onlyGuard(first)
	s.expectHeld(true)
	for _, signal := range []unix.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGTERM} {
		lab.Must(t, unix.Kill(-second, signal))
	}
	s.signal(unix.SIGTERM)
	s.expectFarewell("farewell 1")
	s.expectHeld(false)
}

func TestGuardFinishesTheDemotionOfAnAgentThatDies(t *testing.T) {
	s := activeSite(t, full)
	s.touch("hang-on_standby")
	s.tell("drop 1", "dropped 1")
	s.expectDiary("on_standby standby 1 told")
	s.signal(unix.SIGKILL)
	s.expectDiary("on_standby standby 1 the agent died")
	s.remove("hang-on_standby")
	s.expectDiary("stop two", "stop one")
}

func TestNewAgentWaitsForTheOldGuard(t *testing.T) {
	s := activeSite(t, full)
	s.touch("hang-on_standby")
	s.signal(unix.SIGKILL)
	s.expectDiary("on_standby standby 1 the agent died")
	s.start(full)
	lab.Eventually(t, "the new agent to wait", func() bool { return strings.Contains(s.read("log"), "Waiting for the previous") })
	s.expectSilence()
	s.remove("hang-on_standby")
	s.tell("take 2", "ready false false", "taken 2", "started 2")
	s.expectDiary("stop two", "stop one", "start one", "start two", "on_active active 2 told")
}

func TestClosingWhileActiveDemotes(t *testing.T) {
	s := activeSite(t, full)
	lab.Must(t, s.input.Close())
	s.expect("") // The puppet has exited.
	s.expectHeld(false)
	s.expectFarewell("farewell 1")
	s.expectDiary("on_standby standby 1 the agent died", "stop two", "stop one")
}

func TestRestartInPlace(t *testing.T) {
	s := activeSite(t, full)
	s.tell("restart 1", "unparked") // Too short to promise.
	for _, lifetime := range []string{"60", "0"} {
		old := s.onlyGuard()
		s.tell("restart "+lifetime, "ready true true")
		s.onlyGuard(old)
		lab.Consistently(t, address.Outlives, "the parked address", func() bool { return s.has(virtual4) && s.has(virtual6) })
		s.tell("adopt 1", "taken 1", "started 1")
		s.expectDiary("start one", "start two")
	}
	s.expectNoFarewell()
	s.signal(unix.SIGKILL)
	s.expectFarewell("farewell 1")
	s.expectHeld(false)
}

func TestParkedAddressesExpire(t *testing.T) {
	s := activeSite(t, bare)
	s.tell("restart 4")
	if said := s.next(); !strings.HasPrefix(said, "ready") {
		t.Fatalf("the puppet said %q", said)
	}
	lab.Eventually(t, "the addresses to expire", s.holdsNone)
}

// BenchmarkKillToFarewell times what a peer waits for after kill -9.
func BenchmarkKillToFarewell(b *testing.B) {
	for b.Loop() {
		b.StopTimer()
		s := activeSite(b, bare)
		b.StartTimer()
		s.signal(unix.SIGKILL)
		s.expectFarewell("farewell 1")
	}
}
