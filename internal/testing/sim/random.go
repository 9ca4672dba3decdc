package sim

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/regent/regent/damping"
	"github.com/regent/regent/election"
)

const (
	// The waits are short, so that a few seconds hold many elections.
	storm = 4 * time.Second
	// The cluster must come to rest within recovery, and stay so for rest,
	// which is longer than any wait that could still move the role.
	recovery = 15 * time.Second
	rest     = 1500 * time.Millisecond
	drift    = 0.01
)

// Summary says what a run did.
type Summary struct {
	Quorum bool
	Faults int
	Moves  int // appointments
}

// Run plays one seed, which picks the cluster, its settings and its faults.
// Safety is checked throughout, and liveness once the faults have ended.
func Run(seed uint64, transcript io.Writer) (Summary, error) {
	w := newWorld(seed)
	w.transcript = transcript
	w.design()
	for _, b := range w.boxes {
		b.rate += drift * (2*w.rand.Float64() - 1)
		w.after(w.upTo(time.Second), b.start)
	}
	// Each seed has a few kinds of fault only, so that each kind gets to pile up.
	kinds := slices.DeleteFunc(slices.Clone(faults), func(fault) bool { return w.chance(0.6) })
	count := 0
	for ; len(kinds) > 0 && w.now < storm; count++ {
		w.run(w.upTo(600 * time.Millisecond))
		kinds[w.rand.IntN(len(kinds))](w, w.victim())
	}
	w.heal()
	return Summary{w.cfg.Quorum, count, w.oracle.moves}, w.oracle.violation
}

func (w *World) design() {
	shape := [][2]int{{2, 0}, {2, 0}, {2, 0}, {2, 0}, {2, 1}, {2, 1}, {2, 1}, {2, 1}, {3, 0}, {3, 0}, {3, 1}, {3, 2}}[w.rand.IntN(12)]
	w.cfg = election.Config{
		Members: members(shape[0], shape[1]), Quorum: shape[0]+shape[1] > 2,
		Interval: 100 * time.Millisecond, Timeout: time.Duration(3+w.rand.IntN(3)) * 100 * time.Millisecond,
		Damping: damping.Config{UpHold: 800 * time.Millisecond},
		Settle:  200 * time.Millisecond, Immunity: 600 * time.Millisecond, BootWait: 500 * time.Millisecond, PreemptAfter: time.Second,
		Features:     map[election.Feature]bool{election.InterfaceElection: true, election.AutoFailover: true, election.Preempt: w.chance(0.2)},
		AddressCheck: w.chance(0.7), Fence: w.chance(0.2), MaxLag: 3, CatchUp: 300 * time.Millisecond,
	}
	w.groups = []string{"eth0", "eth1"}[:1+w.rand.IntN(2)]
	w.slowest = []time.Duration{time.Millisecond, 50 * time.Millisecond, 700 * time.Millisecond}[w.rand.IntN(3)]
	w.network.split = w.chance(0.5)
	if w.chance(0.5) {
		n := &w.network
		n.loss, n.duplication, n.lateness, n.latest = w.rand.Float64()*0.3, w.rand.Float64()*0.2, w.rand.Float64()*0.5, w.upTo(time.Second)
	}
	w.populate()
}

func members(supervisors, witnesses int) (list []election.Member) {
	for i := range supervisors {
		list = append(list, election.Member{Name: string(rune('a' + i)), ID: uint32(i + 1), Allowed: true})
	}
	for i := range witnesses {
		list = append(list, election.Member{Name: string(rune('w' + i))})
	}
	return list
}

// victim prefers the active.
func (w *World) victim() *box {
	if i := slices.IndexFunc(w.boxes, func(b *box) bool { return b.role.holds }); i >= 0 && w.chance(0.4) {
		return w.boxes[i]
	}
	return w.boxes[w.rand.IntN(len(w.boxes))]
}

func (w *World) supervisor() *box {
	for {
		if b := w.victim(); b.ID != 0 {
			return b
		}
	}
}

// heal ends the faults, but leaves links, checks and the rig as they are.
func (w *World) heal() {
	w.run(w.upTo(time.Second))
	w.network, w.slowest = network{}, time.Millisecond
	for _, b := range w.boxes {
		w.say(b, "* heals")
		b.refuses, b.activeOnly, b.disk.stalledUntil = false, false, min(b.disk.stalledUntil, w.now)
		b.fumbles, b.local.Freshness = false, election.Freshness{Known: true, Value: 100}
		b.thaw()
		b.observe()
	}
	moves, calm := -1, w.now
	for end := w.now + recovery; w.now < calm+rest && w.oracle.violation == nil; w.run(100 * time.Millisecond) {
		why := w.tidy()
		if why == "" {
			why = w.unrest()
		}
		if why != "" || moves != w.oracle.moves {
			moves, calm = w.oracle.moves, w.now
		}
		if calm > end {
			w.violate("no rest after the faults ended: %s", cmp.Or(why, "the role keeps moving"))
		}
	}
}

// tidy does what an operator would to get elections going again, one step at a
// time. It returns "" when nothing is left to do.
func (w *World) tidy() string {
	first := w.boxes[0]
	for _, b := range w.boxes {
		if b.start(); b.machine == nil || first.machine == nil || b.machine.Standing().Digest != first.machine.Standing().Digest {
			return "the settings differ"
		}
	}
	vetoes, v := first.machine.Settings().Vetoes, first.machine.View()
	for _, name := range slices.Sorted(maps.Keys(w.oracle.vetoes)) {
		if !vetoes.Has(name) && !w.oracle.wiped {
			w.violate("veto %s was lost", name)
		}
	}
	switch {
	case vetoes.Len() > 0:
		first.lift(vetoes.List()[0].Name)
	case !v.Features[election.AutoFailover]:
		first.feature(election.AutoFailover, true)
	case !slices.ContainsFunc(v.Supervisors, func(s election.SupervisorView) bool { return s.Allowed }):
		first.allow(first.Name, true, false)
	default:
		return ""
	}
	return "the gate is closed"
}

// A fault befalls one box, and may undo itself later.
type fault func(w *World, b *box)

func (w *World) soon(undo func()) { w.after(w.upTo(2*time.Second), undo) }

func (w *World) term() time.Duration {
	if w.chance(0.5) {
		return 0
	}
	return w.upTo(5*time.Second) + 1
}

var faults = []fault{
	func(w *World, b *box) { b.kill(); w.soon(b.start) },
	func(w *World, b *box) { b.killAll(); w.soon(b.start) },
	func(w *World, b *box) { b.die(); w.soon(b.start) },
	func(w *World, b *box) { b.stop(); w.soon(b.start) },
	func(w *World, b *box) { b.freeze(); w.soon(b.thaw) },
	func(_ *World, b *box) { b.restart() },
	func(w *World, b *box) { b.stallDisk(w.upTo(3 * time.Second)) },
	func(w *World, b *box) {
		if w.chance(0.2) {
			b.wipe()
			w.soon(b.start)
		}
	},
	partition, partition, flap, flap,
	func(w *World, _ *box) {
		b := w.supervisor()
		b.local.Failing = []string{"", "check app fails"}[w.rand.IntN(2)]
		b.observe()
	},
	func(w *World, _ *box) { b := w.supervisor(); b.activeOnly = !b.activeOnly; b.observe() },
	func(w *World, b *box) { b.fumbles = true; w.soon(func() { b.fumbles = false }) },
	func(w *World, b *box) { b.refuses = true; w.soon(func() { b.refuses = false }) },
	func(w *World, b *box) {
		b.local.Freshness = election.Freshness{Known: w.chance(0.9), Value: w.rand.Uint64N(6)}
		b.observe()
	},
	func(w *World, b *box) {
		name, term := fmt.Sprint("v", w.now.Microseconds()), w.term()
		b.veto(name, term, w.chance(0.3), func() {
			if term == 0 {
				w.oracle.vetoes[name] = true
			}
		})
		w.soon(func() { w.victim().lift(name) })
	},
	func(w *World, b *box) {
		b.rig(w.supervisor().Name, w.term(), w.chance(0.2))
		w.soon(func() { w.victim().clearRig() })
	},
	func(w *World, b *box) { b.switchover(w.supervisor().Name, w.chance(0.2)) },
	func(w *World, b *box) { b.allow(w.supervisor().Name, w.chance(0.5), w.chance(0.2)) },
	func(w *World, b *box) { b.feature(election.Features()[w.rand.IntN(3)], w.chance(0.5)) },
}

// partition cuts a box off from some or all others, one way or both.
func partition(w *World, b *box) {
	all := w.chance(0.5)
	for _, other := range w.boxes {
		if other == b || !all && w.chance(0.4) {
			continue
		}
		if all || w.chance(0.6) {
			w.cut(b, other)
		}
		if all || w.chance(0.6) {
			w.cut(other, b)
		}
		w.soon(func() {
			w.say(b, "* reaches %s again", other.Name)
			w.network.cut[b.index][other.index], w.network.cut[other.index][b.index] = false, false
		})
	}
}

// flap changes a link, of which the agent may hear late.
func flap(w *World, _ *box) {
	b, group := w.supervisor(), w.rand.IntN(len(w.groups))
	b.setLink(group, !b.local.Groups[group].Up)
	w.after(w.upTo(w.cfg.Interval), b.observe)
}
