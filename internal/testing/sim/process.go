package sim

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// This file is the agent's process: its start and end, and its event loop.

func (b *box) start() {
	if b.driver != nil || b.faults.unpowered {
		return
	}
	if b.role.guardBusy {
		b.w.after(10*time.Millisecond, b.start) // the old guard holds the lock
		return
	}
	b.w.say(b, "* starts")
	if b.off {
		b.off = false
		b.w.setDirectCable(true)
	}
	start := b.disk.load(b)
	start.Leftover = b.findLeftover(start.Parting)
	b.incarnation, b.stopping, b.told, b.seen = start.Memory.Life, false, [maxMembers]int{}, newEvidence(b.w.now)
	b.driver = driver.New(b.clock(), b.config(), b, start, b.disk.stored.Answerers)
	b.step()
}

// stop ends the agent cleanly.
func (b *box) stop() {
	b.w.say(b, "* stops")
	b.stopping = b.driver != nil
	b.handle(driver.Stop{})
}

// End implements [driver.Box].
func (b *box) End(e election.Effect) { b.ending = &e }

func (b *box) depart(e election.Effect) {
	if e.Action == election.Park {
		b.w.say(b, "parks the role")
		b.abandonRole(e.Until)
	}
	b.disk.part(b)
	b.exit()
}

// exit is the end of the agent's process, for any reason.
func (b *box) exit() {
	o := &b.w.oracle
	o.unrecorded = o.unrecorded || (!b.w.cfg.Quorum || o.recovered) && o.epochs[b.index] > b.disk.stored.Memory.Last.Epoch
	if b.driver != nil && o.retimed && b.machine().Memory(b.clock()).VoteTime > b.disk.stored.Memory.VoteTime {
		o.voteLost = true
	}
	b.driver, b.frozen, b.backlog, b.ending = nil, false, nil, nil
	if b.comeback {
		b.comeback = false
		b.w.after(20*time.Millisecond, b.start)
	}
}

// kill ends the agent, and leaves the rest to its guard.
func (b *box) kill() {
	if b.driver != nil {
		b.w.say(b, "* is killed")
		b.trip()
		b.exit()
	}
}

// killAll ends the guard too.
func (b *box) killAll() {
	if b.driver != nil {
		b.w.say(b, "* is killed with its guard")
		b.abandonRole(b.clock().Add(addressLifetime))
		b.exit()
	}
}

// die cuts the power.
func (b *box) die() {
	b.w.say(b, "* dies")
	b.off = true
	b.role = role{turn: b.role.turn + 1, watching: b.role.watching}
	if b.disk.parting != nil {
		b.disk.parting.Parked = false
	}
	b.exit()
}

// blackOut is a death that the peer of a pair can see, on the cable between them.
func (b *box) blackOut() {
	b.die()
	b.w.setDirectCable(false)
}

func (b *box) freeze() {
	if b.driver != nil {
		b.w.say(b, "* freezes")
		b.frozen = true
	}
}

func (b *box) thaw() {
	if !b.frozen {
		return
	}
	b.w.say(b, "* thaws")
	d, backlog := b.driver, b.backlog
	b.frozen, b.backlog = false, nil
	b.step() // the timer may well be seen before the socket
	for _, event := range backlog {
		b.handleFor(d, event)
	}
}

// handle gives an event to the agent that runs now, and steps it.
func (b *box) handle(event driver.Event) { b.handleFor(b.driver, event) }

func (b *box) handleFor(d *driver.Driver, event driver.Event) {
	switch {
	case d == nil || d != b.driver:
	case b.frozen:
		b.backlog = append(b.backlog, event)
	default:
		if d.Handle(b.clock(), event) == election.Accepted {
			b.seen.note(b.w, event)
		}
		b.step()
	}
}

// later does so after a while, unless the agent has been replaced by then.
func (b *box) later(wait time.Duration, event driver.Event) {
	d := b.driver
	b.w.after(wait, func() { b.handleFor(d, event) })
}

// step is one turn of the agent's loop.
func (b *box) step() {
	for again := true; again; again = b.driver.Tidy() {
		out := b.driver.Step(b.clock())
		if b.w.transcript != nil {
			b.narrate(out)
		}
		for _, beat := range out.Beats {
			b.role.offered = b.role.offered || beat.Offer != nil
			b.w.broadcast(b, beat)
		}
		if b.ending != nil {
			b.depart(*b.ending)
			return
		}
		b.wake = b.worldTime(out.Wake)
		b.setAlarm()
	}
}

// narrate writes what the daemon would log.
func (b *box) narrate(out election.Output) {
	for _, note := range out.Notes {
		b.w.say(b, "%s", note.Text)
	}
	for _, e := range out.Effects {
		switch e.Action {
		case election.Take, election.Reappoint, election.Confirm:
			b.w.say(b, "%s", e.Record)
		case election.Adopt:
			b.w.say(b, "adopts the role, epoch %d", e.Epoch)
		case election.StartDuties:
			b.w.say(b, "starts the duties that it had held back")
		default:
		}
	}
}

func (b *box) ring() {
	if b.alarm != b.w.now {
		return
	}
	b.alarm = -1
	switch {
	case b.driver == nil || b.frozen:
	case b.wake > b.w.now:
		b.setAlarm()
	default:
		b.step()
	}
}

func (b *box) setAlarm() {
	if b.alarm < 0 || b.wake < b.alarm {
		b.alarm = b.wake
		b.w.agenda.push(event{at: b.wake, box: b})
	}
}
