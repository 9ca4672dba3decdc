package sim

import (
	"errors"
	"time"

	"github.com/regent/regent/election"
)

// lingering is how long the kernel keeps an address that nobody renews.
const lingering = 2 * time.Second

// role is what a box has of the role, and its guard.
type role struct {
	holds     bool // the addresses
	since     time.Duration
	unguarded bool // they are parked, or all processes are dead
	checked   bool // the active-only check runs
	epoch     uint64
	claimed   time.Duration
	turn      int // counts changes, to cancel what was scheduled before one

	releasing bool // on_standby runs
	offered   bool // and the role has been offered all the same

	armed, tripped, demoting bool
	deadline                 time.Duration
	watching                 bool
}

func (b *box) perform(e election.Effect) {
	w := b.w
	switch e.Action {
	case election.Inspect:
		b.role.claimed = w.now
		b.later(latency/4, func(m *election.Machine) {
			m.Observe(b.clock(), b.measure())
			m.Inspected(e.Epoch)
		})
	case election.Prepare:
		b.later(w.upTo(w.slowest), func(m *election.Machine) {
			if b.refuses {
				m.Prepared(e.Epoch, errors.New("before_active failed"))
			} else {
				m.Prepared(e.Epoch, nil)
			}
		})
	case election.Take, election.Adopt, election.Reappoint:
		b.take(e)
	case election.Drop:
		b.drop(e)
	case election.Probe:
		for _, other := range w.boxes {
			if other != b && other.role.holds && w.reaches(b, other) {
				b.later(2*latency, (*election.Machine).Answered)
			}
		}
	case election.Fence:
		b.fence(w.box(e.Peer))
	case election.Verify:
		b.later(w.upTo(w.slowest), func(m *election.Machine) {
			m.Observe(b.clock(), b.measure())
			m.Verified(e.Ticket)
		})
	case election.Confirm:
		w.say(b, "%s", e.Record)
	case election.Conclude:
		if e.Reason != "" {
			w.say(b, "the command failed: %s", e.Reason)
		} else {
			w.say(b, "the command returns")
		}
	case election.Park:
		w.say(b, "parks the role")
		b.abandonAddresses(e.Until)
		fallthrough
	case election.Exit:
		b.disk.part(b)
		b.exit()
	case election.Announce:
	}
}

func (b *box) take(e election.Effect) {
	if e.Action == election.Adopt {
		b.w.say(b, "adopts the role, epoch %d", e.Epoch)
	} else {
		b.w.say(b, "%s", e.Record)
	}
	b.w.checkTake(b, e)
	r := &b.role
	if r.tripped {
		return
	}
	if b.fumbles && e.Action == election.Take {
		b.later(latency/4, func(m *election.Machine) { m.Lost(e.Epoch, errors.New("the kernel refuses the addresses")) })
		return
	}
	b.later(latency/4, func(m *election.Machine) { m.Placed(e.Epoch) })
	if !r.holds {
		r.since = b.w.now
	}
	r.holds, r.unguarded, r.armed, r.epoch = true, false, true, e.Epoch
	r.turn++
	b.watch()
	turn := r.turn
	b.later(b.w.upTo(b.w.slowest), func(m *election.Machine) {
		r.checked = r.checked || r.turn == turn
		m.Observe(b.clock(), b.measure())
	})
}

func (b *box) drop(e election.Effect) {
	b.w.checkDrop(b, e)
	r := &b.role
	r.holds, r.checked, r.deadline, r.releasing = false, false, forever, true
	r.offered = false
	r.turn++
	var finish func(*election.Machine)
	finish = func(m *election.Machine) {
		if r.demoting {
			b.later(10*time.Millisecond, finish)
			return
		}
		r.armed, r.tripped, r.releasing = false, false, false
		m.Observe(b.clock(), b.measure())
		m.Released(b.clock())
	}
	b.later(b.w.upTo(b.w.slowest)+latency/4, finish)
}

const forever = time.Duration(1 << 62)

func (b *box) hold(until time.Time) bool {
	r := &b.role
	if r.armed && b.w.now > r.deadline {
		b.trip()
	}
	if !r.tripped {
		r.deadline = b.worldTime(until)
	}
	return !r.tripped
}

// watch is the guard's wait for the deadline. It is allowed to be slow.
func (b *box) watch() {
	r := &b.role
	if r.watching || !r.armed || r.tripped || r.deadline == forever {
		return
	}
	r.watching = true
	b.w.after(min(r.deadline-b.w.now, b.w.cfg.Timeout/2)+b.w.cfg.Timeout/12, func() {
		if r.watching = false; r.armed && b.w.now > r.deadline {
			b.trip()
		}
		b.watch()
	})
}

func (b *box) trip() {
	r := &b.role
	if r.tripped || !r.armed {
		return
	}
	b.w.say(b, "the guard drops the role")
	r.holds, r.checked, r.tripped, r.demoting = false, false, true, true
	farewell := election.Farewell{From: b.Name, Life: b.life, Epoch: r.epoch}
	b.w.after(b.w.upTo(b.w.slowest), func() {
		if !r.demoting {
			return
		}
		r.demoting, r.releasing = false, false
		b.w.carry(b, func(to *box, delay time.Duration) {
			b.w.after(delay, func() { to.input(func(m *election.Machine) { m.ReceiveFarewell(to.clock(), farewell) }) })
		})
	})
}

// abandonAddresses leaves them to the kernel, which removes them at the given
// time, or never.
func (b *box) abandonAddresses(until time.Time) {
	r := &b.role
	r.armed, r.unguarded, r.checked = false, true, false
	r.turn++
	if turn := r.turn; !until.IsZero() {
		b.w.after(b.worldTime(until)-b.w.now, func() { r.holds = r.holds && r.turn != turn })
	}
}

func (b *box) findLeftover(parting *election.Parting) election.Leftover {
	r := &b.role
	r.armed, r.tripped, r.releasing = false, false, false
	parked := parting != nil && parting.Parked
	switch {
	case parked && r.holds:
		return election.ParkedWhole
	case parked || r.holds:
		r.holds = false
		return election.PartLeft
	}
	return election.NothingLeft
}

// kill ends the agent, and leaves the rest to its guard.
func (b *box) kill() {
	if b.machine != nil {
		b.w.say(b, "* is killed")
		b.trip()
		b.exit()
	}
}

// killAll ends the guard too.
func (b *box) killAll() {
	if b.machine != nil {
		b.w.say(b, "* is killed with its guard")
		b.role.demoting, b.role.releasing = false, false
		b.abandonAddresses(b.clock().Add(lingering))
		b.exit()
	}
}

// die cuts the power.
func (b *box) die() {
	b.w.say(b, "* dies")
	b.role = role{turn: b.role.turn + 1, watching: b.role.watching}
	if b.disk.parting != nil {
		b.disk.parting.Parked = false
	}
	b.exit()
}

func (b *box) fence(peer *box) {
	succeeds := b.w.slowest == 0 || b.w.chance(0.7)
	b.later(b.w.upTo(b.w.slowest), func(m *election.Machine) {
		b.w.say(b, "fences %s: %t", peer.Name, succeeds)
		if succeeds {
			peer.comeback = true
			peer.die()
		}
		m.Fenced(b.clock(), succeeds)
	})
}
