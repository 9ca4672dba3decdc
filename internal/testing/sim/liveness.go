package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

const (
	// The cluster must come to rest within recovery, and stay so for rest,
	// which is longer than any wait that could still move the role.
	recovery = 20 * time.Second
	rest     = 1500 * time.Millisecond
	// failoverLimit bounds the time until an able box serves, past lasting faults.
	// It allows for an address's lifetime, a stop that hangs, and fences that fail.
	failoverLimit = 15 * time.Second
)

// heal ends the faults, but leaves links, checks and the rig as they are.
func (w *World) heal() {
	w.run(w.upTo(time.Second))
	w.network, w.slowest = network{}, time.Millisecond
	for _, b := range w.boxes {
		w.say(b, "* heals")
		b.faults, b.disk.stalledUntil = faults{}, min(b.disk.stalledUntil, w.now)
		b.local.Freshness = election.Freshness{Known: true, Value: 100}
		b.thaw()
		b.setPatient(false)
		b.observe()
	}
	w.settle(w.openGate)
}

// settle waits for the cluster to rest, after the operator's steps, which return "" when done.
func (w *World) settle(operate func() string) {
	moves, calm := -1, w.now
	for end := w.now + recovery; w.now < calm+rest && w.oracle.violation == nil; w.run(100 * time.Millisecond) {
		why := operate()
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

// openGate does what an operator would to get elections going again, one step at a time.
func (w *World) openGate() string {
	first := w.boxes[0]
	for _, b := range w.boxes {
		b.start()
	}
	for _, b := range w.boxes {
		if b.driver == nil || b.machine().Standing().Digest != first.machine().Standing().Digest {
			return "the settings differ"
		}
	}
	vetoes, v := first.machine().Settings().Vetoes, first.machine().View()
	for _, name := range slices.Sorted(maps.Keys(w.oracle.vetoes)) {
		if w.oracle.vetoes[name] && !vetoes.Has(name) && !w.oracle.wiped {
			w.violate("veto %s was lost", name)
		}
	}
	switch {
	case vetoes.Len() > 0:
		first.command(driver.LiftVeto{Name: vetoes.List()[0].Name}, nil)
	case !v.Features[election.AutoFailover]:
		first.command(driver.SetFeature{Feature: election.AutoFailover, On: true}, nil)
	case !slices.ContainsFunc(v.Supervisors, func(s election.SupervisorView) bool { return s.Allowed }):
		first.command(driver.Allow{Node: first.Name, Allowed: true}, nil)
	default:
		return ""
	}
	return "the gate is closed"
}

// rank is the criteria above incumbency, worked out from the truth.
func (w *World) rank(b *box, v election.View) (rank []int) {
	flag := func(yes bool) int {
		if yes {
			return 1
		}
		return 0
	}
	up, linksCount := 0, v.Features[election.InterfaceElection]
	for _, g := range b.local.Groups {
		up += flag(g.Up && linksCount)
	}
	rigged := b.machine().Settings().Rig().Node == b.Name
	rank = []int{flag(v.Supervisors[b.index].Allowed), flag(rigged), flag(b.able() || !linksCount), flag(b.local.Failing == ""), up}
	if v.Features[election.Preempt] {
		rank = append(rank, int(b.ID))
	}
	return rank
}

// unrest returns what keeps a healed cluster from being at rest, or "".
func (w *World) unrest() string {
	holder := w.holder()
	for _, b := range w.boxes {
		switch {
		case b.driver == nil:
			return b.Name + " is not running"
		case b != holder && (b.role.holds || b.role.runs):
			return b.Name + " has part of the role beside the active"
		case b.ID != 0 && !b.role.seenTo:
			return b.Name + " has not stopped what its boot started"
		}
	}
	if holder == nil || !holder.role.runs {
		return "nobody serves"
	}
	v := holder.machine().View()
	for _, b := range w.boxes {
		switch s := b.machine().Standing(); {
		case s.Active != holder.Name || s.Epoch != v.Epoch || s.Digest != v.Digest:
			return b.Name + " disagrees with " + holder.Name
		case s.Recovered:
			return b.Name + " still goes on without the majority"
		case b.ID != 0 && slices.Compare(w.rank(b, v), w.rank(holder, v)) > 0:
			return b.Name + " is better than the active, " + holder.Name
		}
	}
	if v.Epoch < w.oracle.epoch && !w.oracle.forgetful && !w.oracle.unrecorded {
		return fmt.Sprintf("the active has epoch %d, but %d was used", v.Epoch, w.oracle.epoch)
	}
	return ""
}

// level makes all supervisors equal, one step at a time.
func (w *World) level() string {
	if why := w.openGate(); why != "" {
		return why
	}
	first := w.boxes[0]
	v := first.machine().View()
	switch i := slices.IndexFunc(v.Supervisors, func(s election.SupervisorView) bool { return !s.Allowed }); {
	case i >= 0:
		first.command(driver.Allow{Node: v.Supervisors[i].Name, Allowed: true}, nil)
	case first.machine().Settings().Rig().Node != "":
		first.command(driver.ClearRig{}, nil)
	case !v.Features[election.InterfaceElection]:
		first.command(driver.SetFeature{Feature: election.InterfaceElection, On: true}, nil)
	case !slices.ContainsFunc(v.Supervisors, func(s election.SupervisorView) bool { return len(s.NotReady) > 0 }):
		return ""
	}
	return "the supervisors are not equal"
}

// fatalFaults keep an active from serving, for good.
var fatalFaults = []fault{
	func(_ *World, b *box) { b.faults.unpowered = true; b.die() },
	func(_ *World, b *box) { b.faults.unpowered = true; b.kill() },
	func(_ *World, b *box) { b.faults.unpowered = true; b.killAll() },
	func(_ *World, b *box) { b.faults.unpowered = true; b.stop() },
	func(_ *World, b *box) { b.faults.refuses = true; b.freeze() },
	func(_ *World, b *box) { b.setAddressLink(false); b.observe() },
	func(_ *World, b *box) { b.local.Unusable = "IPv6 is disabled"; b.observe() },
	func(_ *World, b *box) { b.faults.startFails = true; b.observe() },
	// The majority goes too, and an operator recovers.
	func(w *World, active *box) {
		var survivor *box
		for _, b := range w.boxes {
			if survivor == nil && b != active && b.able() && !b.faults.savesFail {
				survivor = b
			}
		}
		for _, b := range w.boxes {
			if b == active || b != survivor && survivor != nil && w.cfg.Quorum {
				b.faults.unpowered = true
				b.die()
			}
		}
		if survivor != nil && w.cfg.Quorum {
			w.after(2*w.cfg.Timeout, func() { survivor.command(driver.Recover{}, nil) })
		}
	},
}

// sideFaults befall any supervisor, and must keep no able one from serving.
var sideFaults = []fault{
	func(*World, *box) {},
	func(_ *World, b *box) { b.failSaves() },
	func(_ *World, b *box) { b.stallDisk(time.Hour) },
	func(_ *World, b *box) { b.faults.startHangs = true },
	func(w *World, b *box) { b.faults.stopFails = w.cfg.Fence || !w.cfg.BlockOnFailedStop },
	func(w *World, b *box) { b.faults.stopHangs = w.cfg.Fence || !w.cfg.BlockOnFailedStop },
	func(_ *World, b *box) { b.local.Failing = "check app fails"; b.observe() },
	func(_ *World, b *box) { b.local.Pending = true; b.observe() },
	func(_ *World, b *box) { b.changeMAC() },
}

// endure brings faults that stay, and holds that an able box serves all the same.
// It returns how many it brought.
func (w *World) endure() int {
	for _, b := range w.boxes {
		for _, groups := range [][]election.Group{b.local.Groups, b.local.Links} {
			for i := range groups {
				b.setLink(&groups[i], true)
			}
		}
		b.local.Failing = ""
		b.observe()
	}
	if w.settle(w.level); w.oracle.violation != nil {
		return 0
	}
	active, side, fatal := w.holder(), w.rand.IntN(len(sideFaults)), w.rand.IntN(len(fatalFaults))
	if fatal == len(fatalFaults)-1 && side == 2 {
		side = 0 // a recovery is written before it takes effect
	}
	b := w.supervisor()
	w.say(b, "* gets side fault %d, and %s fatal fault %d", side, active.Name, fatal)
	sideFaults[side](w, b)
	fatalFaults[fatal](w, active)
	w.slowest = 0 // fences work

	serves := func(b *box) bool { return b.driver != nil && b.able() && b.role.holds && b.role.runs && !b.stopping }
	for end := w.now + failoverLimit; w.oracle.violation == nil && !slices.ContainsFunc(w.boxes, serves); w.run(100 * time.Millisecond) {
		if w.now > end {
			w.violate("no able box serves, though one is at hand")
		}
	}
	return 2
}
