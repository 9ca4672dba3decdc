package sim

import (
	"time"

	"github.com/regent/regent/election"
)

// disk is a box's state directory, and the agent's writing to it.
type disk struct {
	memory  election.Memory
	taken   time.Time
	parting *election.Parting

	stalledUntil time.Duration
	due, writing bool
	plan         *election.Plan // an operator's, waiting to be written
	planned      func()         // told once it is in force
	busy         bool           // a command is under way
}

func (d *disk) load(b *box) election.Start {
	if d.memory.Writer == 0 {
		// A new disk, in a box whose clock may say anything.
		d.memory, d.taken = election.Memory{Writer: b.w.rand.Uint64() | 1, Life: b.w.rand.Uint64N(1 << 40)}, b.clock()
	}
	d.memory.Life++
	start := election.Start{Memory: d.memory, Taken: d.taken, Parting: d.parting}
	d.parting = nil
	return start
}

func (d *disk) abandon() { d.due, d.writing, d.plan, d.busy = false, false, nil, false }

func (d *disk) part(b *box) {
	parting := b.machine.Parting()
	d.memory, d.taken, d.parting = b.machine.Memory(b.clock()), b.clock(), &parting
}

func (b *box) wipe() {
	b.die()
	b.w.say(b, "* is wiped")
	b.disk = disk{}
	b.w.oracle.forgetful, b.w.oracle.wiped = true, true
}

func (b *box) stallDisk(d time.Duration) {
	b.w.say(b, "* its disk stalls for %s", d)
	b.disk.stalledUntil = max(b.disk.stalledUntil, b.w.now+d)
}

func (b *box) save() {
	d := &b.disk
	if d.writing || !d.due && d.plan == nil {
		return
	}
	now, plan := b.clock(), d.plan
	memory := b.machine.Memory(now)
	if plan != nil {
		memory.Settings = b.machine.Settings().Merge(plan.Settings).Snapshot(now)
	}
	d.due, d.writing, d.plan = false, true, nil
	b.later(max(d.stalledUntil-b.w.now, 0)+time.Millisecond, func(m *election.Machine) {
		d.memory, d.taken, d.writing = memory, now, false
		m.Saved(b.clock(), memory)
		if plan != nil {
			b.enact(*plan)
		}
		b.save()
	})
}

// command runs an operator's command as the agent does: gate, disk, then effect.
func (b *box) command(name string, plan func(*election.Machine) (election.Plan, error), done func()) {
	b.input(func(m *election.Machine) {
		if b.disk.busy || b.stopping {
			return
		}
		b.w.say(b, "* regent %s", name)
		p, err := plan(m)
		if err != nil {
			b.w.say(b, "refused: %v", err)
			return
		}
		if b.disk.busy, b.disk.planned = true, done; !p.Changes {
			b.enact(p)
			return
		}
		b.disk.plan = &p
		b.save()
	})
}

func (b *box) enact(p election.Plan) {
	b.machine.Enact(b.clock(), p)
	b.disk.busy = false
	if done := b.disk.planned; done != nil {
		done()
	}
}
