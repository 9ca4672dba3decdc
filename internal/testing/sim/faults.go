package sim

import (
	"fmt"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// A fault befalls one box.
type fault func(w *World, b *box)

// passingFaults make the storm. Most undo themselves after a while.
var passingFaults = []fault{
	// Processes and power.
	func(w *World, b *box) { b.kill(); w.soon(b.start) },
	func(w *World, b *box) { b.killAll(); w.soon(b.start) },
	func(w *World, b *box) { b.die(); w.soon(b.start) },
	func(w *World, b *box) { b.blackOut(); w.soon(b.start) },
	func(w *World, b *box) { b.stop(); w.soon(b.start) },
	func(w *World, b *box) { b.freeze(); w.soon(b.thaw) },
	func(_ *World, b *box) { b.restart() },

	// Disks.
	func(w *World, b *box) { b.stallDisk(w.upTo(3 * time.Second)) },
	seldom(func(w *World, b *box) { b.failSaves(); w.soon(func() { b.faults.savesFail = false }) }),
	seldom(func(w *World, b *box) { b.wipe(); w.soon(b.start) }),

	// The network.
	partition, partition, flap, flap,
	func(w *World, _ *box) { w.setDirectCable(false); w.soon(func() { w.setDirectCable(true) }) },
	onSupervisor(func(w *World, b *box) {
		b.setAddressLink(!b.local.Links[0].Up)
		w.after(w.upTo(w.cfg.Interval), b.observe)
	}),
	onSupervisor(func(_ *World, b *box) { b.changeMAC() }),
	toggle("the node's path", func(f *faults) *bool { return &f.nodeBlind }),

	// The steps of the role, and the service.
	toggle("an active-only check", func(f *faults) *bool { return &f.activeOnly }),
	onSupervisor(func(_ *World, b *box) { b.crashResource() }),
	onSupervisor(func(_ *World, b *box) { b.spoilResource(!b.faults.resourceSpoilt) }),
	toggle("adding the addresses", func(f *faults) *bool { return &f.fumbles }),
	toggle("before_active", func(f *faults) *bool { return &f.refuses }),
	toggle("a start (fails)", func(f *faults) *bool { return &f.startFails }),
	toggle("a start (hangs)", func(f *faults) *bool { return &f.startHangs }),
	toggle("a stop (fails)", func(f *faults) *bool { return &f.stopFails }),
	toggle("a stop (hangs)", func(f *faults) *bool { return &f.stopHangs }),
	seldom(toggle("removing the addresses", func(f *faults) *bool { return &f.keepsAddresses })),
	toggle("its fence device (slow)", func(f *faults) *bool { return &f.fenceIsSlow }),
	toggle("its fence device", func(f *faults) *bool { return &f.fenceFails }),
	onSupervisor(func(w *World, b *box) {
		b.local.Failing = []string{"", "check app fails"}[w.rand.IntN(2)]
		b.observe()
	}),
	onSupervisor(func(w *World, b *box) {
		b.local.Pending = true
		b.observe()
		w.soon(func() { b.local.Pending = false; b.observe() })
	}),
	func(w *World, b *box) {
		b.local.Freshness = election.Freshness{Known: w.chance(0.9), Value: w.rand.Uint64N(6)}
		b.observe()
	},

	// Operators.
	func(w *World, b *box) {
		v := driver.AddVeto{Name: fmt.Sprint("v", w.now.Microseconds()), For: w.term(), AllowTakeover: w.chance(0.3)}
		b.command(v, func() {
			if _, lifted := w.oracle.vetoes[v.Name]; !lifted && v.For == 0 {
				w.oracle.vetoes[v.Name] = true
			}
		})
		w.soon(func() { w.victim().command(driver.LiftVeto{Name: v.Name}, nil) })
	},
	func(w *World, b *box) {
		b.command(driver.Rig{Node: w.supervisor().Name, For: w.term(), Force: w.chance(0.1)}, nil)
		w.soon(func() { w.victim().command(driver.ClearRig{}, nil) })
	},
	func(w *World, b *box) {
		b.command(driver.Switchover{Node: w.supervisor().Name, Force: w.chance(0.1)}, nil)
	},
	func(w *World, b *box) {
		b.command(driver.Allow{Node: w.supervisor().Name, Allowed: w.chance(0.5), Force: w.chance(0.2)}, nil)
	},
	func(w *World, b *box) {
		b.command(driver.SetFeature{Feature: election.Features()[w.rand.IntN(3)], On: w.chance(0.5)}, nil)
	},
	func(_ *World, b *box) { b.setPatient(!b.patient) },
	seldom(func(w *World, b *box) {
		if w.cfg.Quorum {
			b.command(driver.Recover{}, nil)
		}
	}),
}

func (w *World) soon(undo func()) { w.after(w.upTo(2*time.Second), undo) }

// term returns how long a veto or a rig lasts.
func (w *World) term() time.Duration {
	if w.chance(0.5) {
		return 0
	}
	return w.upTo(5*time.Second) + 1
}

// seldom is for a fault that suspends a promise, which most seeds should check.
func seldom(f fault) fault {
	return func(w *World, b *box) {
		if w.chance(0.2) {
			f(w, b)
		}
	}
}

func onSupervisor(f fault) fault { return func(w *World, _ *box) { f(w, w.supervisor()) } }

func toggle(what string, flag func(*faults) *bool) fault {
	return onSupervisor(func(w *World, b *box) {
		broken := flag(&b.faults)
		*broken = !*broken
		w.say(b, "* %s is broken: %t", what, *broken)
		b.observe()
	})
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
	b := w.supervisor()
	g := &b.local.Groups[w.rand.IntN(len(w.groups))]
	b.setLink(g, !g.Up)
	w.after(w.upTo(w.cfg.Interval), b.observe)
}
