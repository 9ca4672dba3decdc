package election

import (
	"testing"
	"time"
)

// healthOf returns a health part, and a function that gives it measurements and returns the election that they call.
func healthOf(s *situation) (h *health, measure func(at moment, local Local) Trigger) {
	e, _ := newEnv(false)
	due := &calls{open: true}
	h = new(newHealth(e, due))
	return h, func(at moment, local Local) Trigger {
		e.now = at
		h.observe(local)
		h.assess(*s)
		return due.take().trigger
	}
}

func TestGroupThatFlappedUnseenIsHeldDown(t *testing.T) {
	h, measure := healthOf(&situation{leads: true, linksCount: true})
	up := func(downs uint64) Local { return Local{Groups: []Group{{Name: "eth0", Up: true, Downs: downs}}} }
	measure(0, up(0))
	if trigger := measure(time.Second, up(1)); trigger != TriggerGroupLost {
		t.Errorf("the flap calls %q", trigger)
	}
	if measure(31*time.Second-1, up(1)); !h.fitness.deaf() {
		t.Error("it counts as up before the hold is over")
	}
	if measure(31*time.Second, up(1)); h.fitness.deaf() {
		t.Error("it counts as down after the hold")
	}
}

func TestWhatMakesABoxUnable(t *testing.T) {
	link := func(up bool) []Group { return []Group{{Name: "mv0", Up: up}} }
	for _, c := range []struct {
		name       string
		local      Local
		linksCount bool
		want       Trigger
	}{
		{"a link without carrier", Local{Links: link(false)}, true, TriggerUnable},
		{"the same without interface_election", Local{Links: link(false)}, false, ""},
		{"an unusable address", Local{Links: link(true), Unusable: "IPv6 is off"}, false, TriggerUnable},
		{"a failed start", Local{Links: link(true), FailedStart: "unit x"}, false, TriggerUnable},
	} {
		h, measure := healthOf(&situation{leads: true, linksCount: c.linksCount})
		measure(0, Local{Links: link(true)})
		if got := measure(time.Second, c.local); got != c.want || h.fitness.unable() != (c.want != "") {
			t.Errorf("%s calls %q, and unable is %t", c.name, got, h.fitness.unable())
		}
	}
}

func TestSecondPenaltyLastsUntilAnActiveKeepsWell(t *testing.T) {
	e, _ := newEnv(false)
	p := penalty{env: e}
	expect := func(after time.Duration, activeIsWell, want bool) {
		t.Helper()
		if e.now += after; p.stands(activeIsWell) != want {
			t.Fatalf("at %s, after %d losses: want %t", e.now, p.losses, want)
		}
	}
	p.impose(false)
	expect(time.Second, false, true)
	expect(e.cfg.Damping.UpHold, false, false)
	p.impose(false)
	expect(time.Hour, false, true)
	expect(e.cfg.forgiveness()-1, true, true)
	expect(1, true, false)
}
