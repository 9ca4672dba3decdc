package sim

import (
	"errors"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// disk is a box's state directory.
type disk struct {
	stored       driver.Write
	parting      *election.Parting
	starts       uint64 // the daemon takes the incarnation from the clock, so it rises even unsaved
	stalledUntil time.Duration
}

func (d *disk) load(b *box) election.Start {
	if d.stored.Memory.Writer == 0 {
		// A new disk, in a box whose clock may say anything.
		d.stored, d.starts = driver.Write{Memory: election.Memory{Writer: b.w.rand.Uint64() | 1}, Taken: b.clock()}, b.w.rand.Uint64N(1<<40)
	}
	d.starts++
	d.stored.Memory.Life = d.starts
	start := election.Start{Memory: d.stored.Memory, Taken: d.stored.Taken, Parting: d.parting}
	d.parting = nil
	return start
}

func (d *disk) part(b *box) {
	if !b.faults.savesFail {
		d.stored, _ = b.driver.State(b.clock())
		d.parting = new(b.machine().Parting())
	}
}

// Save implements [driver.Box].
func (b *box) Save(w driver.Write) {
	d := b.driver
	b.w.after(max(b.disk.stalledUntil-b.w.now, 0)+time.Millisecond, func() {
		switch {
		case d != b.driver:
		case b.faults.savesFail:
			b.handle(driver.Written{Err: errors.New("the disk is full")})
		default:
			b.disk.stored, b.w.oracle.recovered = w, b.w.oracle.recovered || w.Memory.Recovered
			b.handle(driver.Written{})
		}
	})
}

func (b *box) wipe() {
	b.die()
	b.w.say(b, "* is wiped")
	b.disk = disk{}
	o := &b.w.oracle
	o.forgetful, o.wiped, o.voteLost = true, true, o.voteLost || o.retimed
}

func (b *box) stallDisk(d time.Duration) {
	b.w.say(b, "* its disk stalls for %s", d)
	b.disk.stalledUntil = max(b.disk.stalledUntil, b.w.now+d)
}

func (b *box) failSaves() {
	b.w.say(b, "* its disk is full")
	b.faults.savesFail, b.w.oracle.forgetful = true, true
}
