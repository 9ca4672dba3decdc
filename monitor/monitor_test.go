package monitor

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

var fleet = Config{Groups: []Group{{Name: "fleet", External: true}}}

func TestExternalGroup(t *testing.T) {
	box, _ := cabled(t, "eth0")
	m := run(t, open(t, box, Config{Groups: append(fleet.Groups, one("eth0").Groups...)}))
	var heard transcript
	m.Register("fleet", &heard)
	expect(t, m, false, 0)
	m.Report("fleet", true, "")
	m.Report("fleet", true, "9 of 10 nodes are heard")
	m.Report("fleet", false, "2 of 10 nodes are heard")
	m.Report("eth0", false, "not an external group")
	m.Report("unknown", false, "no group at all")
	expect(t, m, false, 1)
	awaitDetail(t, m, "2 of 10 nodes are heard")
	heard.await(t, "group: false -> true", "group: true -> false")
	if first(m).Carrier || !m.Snapshot()[1].Up {
		t.Errorf("%+v", m.Snapshot())
	}
}

func TestBadListenersHarmNoOther(t *testing.T) {
	const flaps = 4 * backlogLimit
	var log transcript
	m := start(t, Config{Groups: fleet.Groups, Logger: log.logger()})

	// follow checks that each change begins where the last one ended.
	follow := func(gate <-chan struct{}) (calls, downs *atomic.Uint64) {
		calls, downs = new(atomic.Uint64), new(atomic.Uint64)
		last := first(m)
		m.Register("fleet", onGroup(func(c GroupChange) {
			<-gate
			if differs(last, c.Old) {
				t.Errorf("%+v follows %+v", c, last)
			}
			last = c.New
			calls.Add(1)
			downs.Store(c.New.Downs)
		}))
		return calls, downs
	}
	stuck, free := make(chan struct{}), make(chan struct{})
	close(free)
	m.Register("fleet", onGroup(func(GroupChange) { panic("broken") }))
	slowCalls, slowDowns := follow(stuck)
	_, quickDowns := follow(free)

	for range flaps {
		m.Report("fleet", true, "")
		m.Report("fleet", false, "lost")
	}
	lab.Eventually(t, "the quick listener", func() bool { return quickDowns.Load() == flaps })
	log.awaitMention(t, "panicked")
	close(stuck)
	lab.Eventually(t, "the slow listener", func() bool { return slowDowns.Load() == flaps })
	if n := slowCalls.Load(); n > backlogLimit+1 {
		t.Errorf("%d changes were kept for the slow listener", n)
	}
}

func TestUnregister(t *testing.T) {
	m := start(t, fleet)
	var gone, stays transcript
	unregister := m.Register("fleet", &gone)
	m.Register("fleet", &stays)
	m.Report("fleet", true, "")
	gone.await(t, "group: false -> true")
	unregister()
	unregister()
	m.Report("fleet", false, "lost")
	stays.await(t, "group: false -> true", "group: true -> false")
	gone.await(t, "group: false -> true")
}

func TestReconfigure(t *testing.T) {
	box, far := cabled(t, "eth0", "eth1")
	m := run(t, open(t, box, one("eth0")))
	var added transcript
	m.Register("eth1", &added)
	lab.Must(t, far.SetDown("eth0"))
	awaitDetail(t, m, "eth0 has no carrier")

	cfg := one("eth0", "eth1")
	cfg.Groups[0].Interfaces, cfg.Groups[0].MinUp = []string{"eth0", "eth1"}, 1
	lab.Must(t, m.Reconfigure(cfg))
	expect(t, m, true, 1)
	if err := m.Reconfigure(one("eth0", "eth0")); err == nil || len(m.Snapshot()) != 2 || !m.Snapshot()[1].Up {
		t.Fatalf("after a bad configuration: %v, %+v", err, m.Snapshot())
	}

	lab.Must(t, m.Reconfigure(one("eth1")))
	lab.Must(t, far.SetDown("eth1"))
	added.await(t, "eth1: up -> no carrier", "group: true -> false")
	lab.Must(t, m.Reconfigure(Config{}))
	if s := m.Snapshot(); len(s) != 0 {
		t.Errorf("%+v is left", s)
	}
}

func TestBadConfiguration(t *testing.T) {
	eth0 := []string{"eth0"}
	for want, g := range map[string]Group{
		"needs a name":         {Interfaces: eth0},
		"has no interfaces":    {Name: "g", External: true, Probes: []Target{ping4}},
		"asks for 2":           {Name: "g", Interfaces: eth0, MinUp: 2},
		"listed twice":         {Name: "g", Interfaces: []string{"eth0", "eth0"}},
		"is no interface name": {Name: "g", Interfaces: []string{strings.Repeat("x", maxNameLength+1)}},
		"cannot probe ff02::1": {Name: "g", Interfaces: eth0, Probes: []Target{{Addr: netip.MustParseAddr("ff02::1")}}},
	} {
		if _, err := New(Config{Groups: []Group{g}}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestRunReleasesEverything(t *testing.T) {
	descriptors := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		lab.Must(t, err)
		return len(entries)
	}
	before := descriptors()
	var m *Monitor
	t.Run("running", func(t *testing.T) {
		m = start(t, probing(briskInterval, everyKind...))
		lab.Must(t, m.Reconfigure(probing(never, everyKind...)))
	})
	if after := descriptors(); after > before {
		t.Errorf("%d descriptors are open, were %d", after, before)
	}
	if err := m.ReadLinks(); !errors.Is(err, errStopped) {
		t.Errorf("ReadLinks: %v", err)
	}
	if err := m.Reconfigure(fleet); !errors.Is(err, errStopped) {
		t.Errorf("Reconfigure: %v", err)
	}
	m.Verify(t.Context())
	m.Register("fleet", &transcript{})()
}
