package monitor

import (
	"math"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"
)

func TestSteps(t *testing.T) {
	at := func(status Status, losses, changes uint32) reading {
		return reading{index: 1, status: status, losses: losses, changes: changes}
	}
	for name, c := range map[string]struct {
		old, now reading
		want     []Status
	}{
		"a plain loss":               {at(Up, 0, 0), at(NoCarrier, 1, 1), []Status{Up, NoCarrier}},
		"a missed flap":              {at(Up, 0, 0), at(Up, 1, 2), []Status{Up, NoCarrier, Up}},
		"counters that wrap":         {at(Up, math.MaxUint32, math.MaxUint32), at(Up, 0, 1), []Status{Up, NoCarrier, Up}},
		"a driver that starts":       {at(AdminDown, 0, 0), at(Up, 1, 2), []Status{Up}},
		"a link that appears":        {reading{}, at(Up, 9, 18), []Status{Up}},
		"a new link on an old index": {at(Up, 5, 10), at(Up, 1, 2), []Status{Absent, Up}},
	} {
		var got []Status
		for _, step := range steps(c.old, c.now) {
			got = append(got, step.status)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
	if n := len(steps(at(Up, 0, 0), at(Up, 1e6, 2e6))); n > 2*maxReplayedFlaps+1 {
		t.Errorf("a runaway counter gives %d steps", n)
	}
}

// Events are delayed and lost at random, and direct reads come between them.
func TestEveryCarrierLossIsCountedOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		kernel := reading{index: 1, status: Up}
		l := &link{name: "eth0", reading: kernel}
		m := &Monitor{reporter: newReporter(nil)}
		m.install([]*group{newGroup(Group{Name: "g", Interfaces: []string{"eth0"}, MinUp: 1})}, []*link{l}, timing{})
		var queue []reading
		read := func() {
			m.mu.Lock()
			m.update(l, kernel)
			m.commit()
			if s := first(m); s.Up != (kernel.status == Up) || s.Downs != uint64(kernel.losses) {
				t.Fatalf("the group is %+v, the link %+v", s, kernel)
			}
		}
		for _, step := range rapid.SliceOfN(rapid.SampledFrom([]string{"flip", "announce", "deliver", "read"}), 0, 60).Draw(t, "steps") {
			switch {
			case step == "flip" && kernel.status == Up:
				kernel.status, kernel.losses, kernel.changes = NoCarrier, kernel.losses+1, kernel.changes+1
			case step == "flip":
				kernel.status, kernel.changes = Up, kernel.changes+1
			case step == "announce":
				queue = append(queue, kernel)
			case step == "deliver" && len(queue) > 0:
				m.handleEvent(linkMessage{reading: queue[0], name: []byte("eth0")})
				queue = queue[1:]
			case step == "read":
				read()
			}
		}
		read()
	})
}

func TestTargetIsSilentAfterFallMisses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		fall := rapid.IntRange(1, 5).Draw(t, "fall")
		answers := append([]bool{true}, rapid.SliceOfN(rapid.Bool(), 0, 30).Draw(t, "answers")...)
		g := newGroup(Group{Name: "g", MinUp: 1, Probes: []Target{ping4}})
		g.links = []*link{{name: "eth0", reading: reading{index: 1, status: Up}}}
		g.evaluate()
		for i, answered := range answers {
			via := 2 // not the group's
			if answered {
				via = 1
			}
			g.record(outcome{via: via, sent: time.Unix(int64(i), 0)})
			g.tick(fall)
			g.evaluate()
			if want := slices.Contains(answers[max(0, i+1-fall):i+1], true); g.state.Up != want {
				t.Fatalf("interval %d: up = %v, want %v", i, g.state.Up, want)
			}
		}
	})
}

func TestMergeKeepsBothEnds(t *testing.T) {
	iface := func(name string, from, to Status) change {
		return change{iface: &InterfaceChange{Old: InterfaceState{Name: name, Status: from}, New: InterfaceState{Name: name, Status: to}}}
	}
	changes := []change{
		iface("a", Up, NoCarrier), {group: &GroupChange{Old: GroupState{Up: true}}},
		iface("b", Absent, Up), iface("a", NoCarrier, Absent), {group: &GroupChange{}},
	}
	var heard transcript
	for _, c := range merge(changes) {
		newReporter(nil).deliver(&heard, c)
	}
	heard.await(t, "a: up -> absent", "b: absent -> up", "group: true -> false")
	if changes[0].iface.New.Status != NoCarrier {
		t.Error("a change that other listeners share was modified")
	}
}

func madeUpMessage(flags uint32, attributes []byte) []byte {
	b := make([]byte, offsetAttributes)
	native.PutUint16(b[offsetType:], unix.RTM_NEWLINK)
	native.PutUint32(b[offsetFlags:], flags)
	return append(b, attributes...)
}

func TestDecodeStatus(t *testing.T) {
	const live = unix.IFF_UP | unix.IFF_LOWER_UP
	dormant := append(appendAttributeHeader(nil, unix.IFLA_OPERSTATE, 1), operDormant, 0, 0, 0)
	for name, c := range map[string]struct {
		message []byte
		want    Status
	}{
		"carrier before the kernel has caught up": {madeUpMessage(live, nil), Up},
		"a loss before the kernel has caught up":  {madeUpMessage(unix.IFF_UP|unix.IFF_RUNNING, nil), NoCarrier},
		"switched off":                            {madeUpMessage(0, nil), AdminDown},
		"dormant by its driver":                   {madeUpMessage(live|unix.IFF_DORMANT, nil), Dormant},
		"dormant by a supplicant":                 {madeUpMessage(live, dormant), Dormant},
	} {
		if got, err := decodeAnswer(c.message); err != nil || got.status != c.want {
			t.Errorf("%s: got %v, %v; want %v", name, got.status, err, c.want)
		}
	}
}

func TestDecodeSurvivesDamage(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := appendName(appendAttributeHeader(nil, unix.IFLA_IFNAME, 5), "eth0")
		b := madeUpMessage(0, name)
		whole := len(b)
		for range rapid.IntRange(0, 4).Draw(t, "attributes") {
			kind := rapid.Uint16Range(unix.IFLA_MTU, unix.IFLA_ALT_IFNAME).Draw(t, "kind")
			b = appendAttributeHeader(b, kind, rapid.IntRange(-4, 12).Draw(t, "size"))
			b = append(b, rapid.SliceOfN(rapid.ByteRange(4, 255), 0, 8).Draw(t, "value")...)
		}
		size := rapid.IntRange(0, len(b)).Draw(t, "cut")
		m, err := decodeLink(b[:size:size])
		if (err != nil) != (size < offsetAttributes) || m.goesBy("eth0") != (size >= whole-3) {
			t.Fatalf("%d bytes gave %+v, %v", size, m, err)
		}
	})
}
