package sim

import (
	"errors"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

const (
	// addressLifetime is how long the kernel keeps an address that nobody renews.
	addressLifetime = 2 * time.Second
	// hookTimeout ends a step that hangs, and stopRetry is the pause after a stop that failed.
	hookTimeout, stopRetry = 1500 * time.Millisecond, time.Second

	forever = time.Duration(1 << 62)
)

// role is what a box has of the role, and its guard.
type role struct {
	holds   bool // the addresses
	since   time.Duration
	runs    bool // the duties, from the beginning of their start to the end of their stop
	started bool // the start is over, so the active-only check runs
	epoch   uint64
	turn    int // counts changes, to cancel what was scheduled before one

	seenTo     bool // since the boot, which starts a unit that was left enabled, an agent has stopped that or taken the role
	unreleased bool // the next agent must release the role again
	unguarded  bool // it is parked, or all processes are dead
	outlived   bool // a duty ran on after a stop, where nothing could kill it
	releasing  bool
	offered    bool // it has been offered since the release began
	remains    election.Remains

	armed, tripped, guardBusy bool
	deadline                  time.Duration
	watching                  bool
}

// next cancels what is scheduled for the role, and returns a function that
// schedules something which the change after this one cancels in turn.
func (b *box) next() (after func(time.Duration, func())) {
	b.role.turn++
	return b.during()
}

func (b *box) during() (after func(time.Duration, func())) {
	turn := b.role.turn
	return func(wait time.Duration, do func()) {
		b.w.after(wait, func() {
			if b.role.turn == turn {
				do()
			}
		})
	}
}

// Prepare implements [driver.Box].
func (b *box) Prepare(e election.Effect) {
	answer := driver.Prepared{Epoch: e.Epoch}
	if b.faults.refuses {
		answer.Err = errors.New("before_active failed")
	}
	b.later(b.w.upTo(b.w.slowest), answer)
}

// Take implements [driver.Box].
func (b *box) Take(e election.Effect) {
	b.w.checkTake(b, e)
	r, answer := &b.role, driver.Taken{Epoch: e.Epoch}
	switch {
	case r.tripped:
		answer.Err = driver.ErrTooLate
	case b.faults.fumbles && e.Action == election.Take:
		answer.Err = errors.New("the kernel refuses the addresses")
	default:
		if !r.holds {
			r.since = b.w.now
		}
		r.holds, r.unguarded, r.armed, r.unreleased, r.epoch, r.remains = true, false, true, true, e.Epoch, election.Remains{}
		r.seenTo = true
		b.next()
		b.watch()
	}
	b.later(latency/4, answer)
}

// StartDuties implements [driver.Box].
func (b *box) StartDuties(e election.Effect) {
	r := &b.role
	if !r.armed || r.tripped {
		return
	}
	b.w.checkStart(b, e)
	takes := b.w.upTo(b.w.slowest)
	if r.runs = true; b.faults.startHangs {
		takes = hookTimeout
	}
	b.during()(takes, func() {
		r.started = true
		b.observe()
	})
}

// StopDuties implements [driver.Box].
func (b *box) StopDuties() {
	if r := &b.role; r.holds || r.runs || b.ID == 0 {
		b.w.violate("%s stops its duties as a new standby, which it is not", b.Name)
	}
	b.role.seenTo = true
}

// Release implements [driver.Box].
func (b *box) Release(e election.Effect) {
	b.w.checkRelease(b, e)
	if d := b.driver; b.faults.removalTakes > 0 {
		b.w.after(b.faults.removalTakes, func() {
			if d == b.driver {
				b.release()
			}
		})
		return
	}
	b.release()
}

// release is a Release from the moment when the addresses go.
func (b *box) release() {
	r, d := &b.role, b.driver
	r.deadline = forever
	finish := func() {
		r.armed, r.tripped = false, false
		b.handleFor(d, driver.Released{Remains: r.remains})
		b.retryStop(d)
	}
	if !r.tripped {
		r.armed = true // the guard finishes the job if the agent dies
		b.stopAll(finish)
		return
	}
	var awaitGuard func()
	awaitGuard = func() {
		if d == b.driver && r.guardBusy {
			b.w.after(10*time.Millisecond, awaitGuard)
		} else if d == b.driver {
			finish()
		}
	}
	b.w.after(latency/4, awaitGuard)
}

// stopAll releases the role, for the agent and for the guard.
func (b *box) stopAll(done func()) {
	r, f, bound := &b.role, b.faults, b.w.cfg.StopWithin
	r.holds, r.started, r.releasing, r.unreleased = r.holds && f.keepsAddresses, false, true, true
	r.seenTo = true
	r.offered, b.w.oracle.kept = false, b.w.oracle.kept || r.holds
	takes, fails := b.w.upTo(b.w.slowest)+latency/4, f.stopFails
	if f.stopHangs {
		takes, fails = hookTimeout, true
	}
	if bound > 0 && takes > bound {
		takes, fails = bound, f.stopFails // it is killed
	}
	r.outlived = r.runs && (r.outlived || fails)
	b.next()(takes, func() {
		r.releasing = false
		b.stopped(fails)
		done()
	})
}

func (b *box) stopped(failed bool) {
	r := &b.role
	r.runs, r.remains = r.runs && failed, election.Remains{Addresses: r.holds}
	switch {
	case r.holds:
		r.remains.Failure = "the kernel does not remove the address"
	case failed:
		r.remains.Failure = "on_standby failed"
	default:
		r.unreleased = false
	}
}

func (b *box) retryStop(d *driver.Driver) {
	if r := &b.role; r.remains.Failure != "" {
		b.during()(stopRetry, func() {
			if d == b.driver {
				r.holds = r.holds && b.faults.keepsAddresses
				b.stopped(b.faults.stopFails || b.faults.stopHangs)
				b.retryStop(d)
				b.handle(driver.Retried{Remains: r.remains})
			}
		})
	}
}

// Hold implements [driver.Box].
func (b *box) Hold(until time.Time) bool {
	r := &b.role
	if r.armed && b.w.now > r.deadline {
		b.trip()
	}
	if !r.tripped && !r.releasing {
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
	r.tripped, r.guardBusy = true, true
	farewell := election.Farewell{From: b.Name, Life: b.incarnation, Epoch: r.epoch}
	b.stopAll(func() {
		if r.guardBusy = false; !r.holds {
			farewell.FailedStop = r.remains.Failure != ""
			b.w.carry(b, func(to *box, delay time.Duration) {
				b.w.after(delay, func() { to.handle(driver.Farewell{Farewell: farewell}) })
			})
		}
	})
}

// abandonRole leaves the duties running, and the addresses to the kernel, which
// removes them at the given time, or never.
func (b *box) abandonRole(until time.Time) {
	r := &b.role
	r.armed, r.guardBusy, r.releasing, r.unguarded, r.started = false, false, false, true, false
	if after := b.next(); !until.IsZero() {
		after(b.worldTime(until)-b.w.now, func() { r.holds = false })
	}
}

func (b *box) findLeftover(parting *election.Parting) election.Leftover {
	r := &b.role
	r.armed, r.tripped = false, false
	switch parked := parting != nil && parting.Parked; {
	case parked && r.holds:
		return election.ParkedWhole
	case parked || r.holds || r.unreleased:
		return election.PartLeft
	}
	return election.NothingLeft
}

// Announce implements [driver.Box]. No client is simulated.
func (*box) Announce() {}

// Fence implements [driver.Box]. A fenced box boots again at once.
func (b *box) Fence(e election.Effect) {
	peer, d := b.w.box(e.Peer), b.driver
	works := !peer.faults.fenceFails && (b.w.slowest == 0 || b.w.chance(0.7))
	takes := b.w.upTo(b.w.slowest)
	if b.fenceOff = false; peer.faults.fenceIsSlow {
		takes = hookTimeout
	}
	b.w.after(takes, func() {
		if d != b.driver {
			return
		}
		works := works && !b.fenceOff
		b.w.say(b, "fences %s: %t", peer.Name, works)
		if !works {
			b.handle(driver.Fenced{Err: errors.New("the fence failed")})
			return
		}
		peer.comeback = true
		peer.die()
		b.handle(driver.Fenced{})
	})
}

// CancelFence implements [driver.Box]. It may come too late.
func (b *box) CancelFence() { b.fenceOff = b.w.slowest == 0 || b.w.chance(0.7) }
