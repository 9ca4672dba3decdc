// Package driver connects the election to a box. It turns each [Event] into
// inputs of the [election.Machine], steps that, and turns its effects into calls
// of the [Box]. It also orders the writes of the state, carries operators'
// commands through, and judges who answered the address check.
//
// Like the election it is pure, so the agent and the simulator run this very
// code, each with a Box of its own. One turn of either's loop is: Handle each
// event that waits, Step, send the heartbeats, and when there is time, Tidy.
package driver

import (
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// A Box is what the driver acts on. No method may block, or call the driver.
// Each names the event with which the box answers.
type Box interface {
	// Measure returns the last results of the links, probes and checks.
	Measure() election.Local
	// Pinged looks now on which paths the last Ping has left, and on which an answer has come.
	Pinged() (left, answered election.Paths)
	// Hold sets the guard's deadline. It reports false once one has been missed.
	Hold(until time.Time) bool

	Inspect(epoch uint64)                  // read the links afresh; Inspected
	Verify(t election.Ticket, checks bool) // probe afresh, and run the checks if asked; Verified
	Probe()                                // ask who has the addresses; Answered, for each answer
	Ping(peer string)                      // ask the peer's kernel on every path; see Pinged
	Announce()                             // announce the addresses again
	Fence(election.Effect)                 // Fenced
	CancelFence()                          // end a fence that still runs
	Prepare(election.Effect)               // run before_active; Prepared
	Take(election.Effect)                  // hold the addresses, for a Take, Adopt or Reappoint; Taken
	StartDuties(election.Effect)           // start the units and run on_active
	StopDuties()                           // stop those that a new standby finds running, with no hook
	Release(election.Effect)               // Released, and Retried for each further attempt
	Save(Write)                            // Written
	End(election.Effect)                   // park or exit: no more events are handled
}

// Config is the election's, and what only the driver needs.
type Config struct {
	election.Config
	IgnoreMACs []MAC
}

// A Driver drives one member's election. It is not safe for concurrent use.
type Driver struct {
	box     Box
	cfg     Config
	machine *election.Machine
	now     time.Time

	remeasure bool
	cleared   bool // whatever duties ran before the start have been seen to
	tripped   bool // the guard has taken the role, and the machine is to hear of it

	saver     saver
	commands  commands
	answerers answerers
}

// New returns a driver that has yet to take its first step. It measures the box.
func New(now time.Time, cfg Config, box Box, start election.Start, known Answerers) *Driver {
	start.Local = box.Measure()
	return &Driver{
		box: box, cfg: cfg, now: now, machine: election.New(now, cfg.Config, start),
		commands: commands{outcomes: map[election.Ticket]string{}}, answerers: answerers{Answerers: known},
	}
}

// Machine returns the election, for reading only.
func (d *Driver) Machine() *election.Machine { return d.machine }

// Step steps the election, and starts its effects. The caller sends the output's
// heartbeats, logs its notes, and steps again by its Wake.
func (d *Driver) Step(now time.Time) election.Output {
	d.now = now
	if d.remeasure {
		d.measure()
	}
	if d.tripped {
		d.tripped = false
		d.machine.Lost(d.machine.Standing().Epoch, nil)
	}
	if d.machine.Pinging() {
		left, answered := d.box.Pinged()
		d.machine.Pinged(now, left, answered)
	}
	out := d.machine.Step(now)
	// The guard has its deadline before any address is added. A trip is
	// news only to an active: a release that is under way waits for the guard anyway.
	if !out.HoldUntil.IsZero() && !d.box.Hold(out.HoldUntil) && d.machine.Standing().Phase == election.Active {
		d.tripped, out.Wake = true, now
	}
	for _, effect := range out.Effects {
		d.perform(effect)
	}
	d.saver.due = d.saver.due || out.Save
	return out
}

func (d *Driver) measure() {
	d.remeasure = false
	d.machine.Observe(d.now, d.box.Measure())
}

// perform turns an effect into the box's actions.
func (d *Driver) perform(e election.Effect) {
	switch e.Action {
	case election.Inspect:
		d.box.Inspect(e.Epoch)
	case election.Prepare:
		d.box.Prepare(e)
	case election.Take, election.Adopt, election.Reappoint:
		d.cleared = true
		if d.box.Take(e); !e.Deferred {
			d.box.StartDuties(e)
		}
	case election.StartDuties:
		d.box.StartDuties(e)
	case election.Drop:
		d.cleared = true
		d.box.Release(e)
	case election.Announce:
		d.box.Announce()
	case election.Probe:
		d.probe()
	case election.Ping:
		d.box.Ping(e.Peer)
	case election.Fence:
		d.box.Fence(e)
	case election.CancelFence:
		d.box.CancelFence()
	case election.Verify:
		d.box.Verify(e.Ticket, !d.healthy(e.Peer))
	case election.Conclude:
		d.commands.conclude(e.Ticket, e.Reason)
	case election.Park, election.Exit:
		d.saver.closed = true
		d.box.End(e)
	case election.Confirm: // only the log hears of it
	}
}

// healthy reports whether a supervisor passes its checks. If the active does,
// it need not wait for a standby's, which may be slow.
func (d *Driver) healthy(name string) bool {
	for _, s := range d.machine.View().Supervisors {
		if s.Name == name {
			return s.Healthy
		}
	}
	return false
}

// Tidy does the work that no failover waits for. It follows a Step, and reports
// whether it has left something for another.
func (d *Driver) Tidy() (stepAgain bool) {
	d.finishCommands()
	d.endRestart()
	d.clearStandby()
	stepAgain = d.beginCommand()
	d.survey()
	d.save()
	return stepAgain
}

// clearStandby has a supervisor that settles as standby, without having taken or
// released the role, stop what runs there: a unit may have been enabled at boot.
func (d *Driver) clearStandby() {
	if d.cleared || d.saver.closed {
		return
	}
	if s := d.machine.Standing(); s.Starting || s.Phase == election.Parked {
		return
	}
	d.cleared = true
	if slices.ContainsFunc(d.cfg.Members, func(m election.Member) bool { return m.Name == d.cfg.Self && m.ID != 0 }) {
		d.box.StopDuties()
	}
}
