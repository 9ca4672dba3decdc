package driver

import (
	"errors"
	"net/netip"
	"time"

	"github.com/regent/regent/election"
)

// An Event is something that has happened to a member. This file lists them all.
type Event interface{ event() }

// What the box notices by itself.
type (
	// Changed says that a link, a probe, a check or the freshness may have changed.
	Changed struct{}
	// Unreachable says that a managed node gets no answer from a supervisor.
	Unreachable struct{ Supervisor string }
	// Retried says what is left after another attempt to finish a failed release.
	Retried struct{ Remains election.Remains }
)

// What peers say.
type (
	// Heartbeat is a peer's authenticated heartbeat.
	Heartbeat struct{ Beat *election.Beat }
	// Farewell is the word of a peer's guard that it has released the role.
	Farewell struct{ election.Farewell }
	// PeerMACs is what a peer has reported: its own MACs, and the bystanders that it knows.
	PeerMACs struct {
		Peer            string
		Own, Bystanders []MAC
	}
)

// What operators do.
type (
	// Commanded asks that a command be carried out.
	Commanded struct{ Command *Command }
	// Abandoned says that nobody waits for a command any more.
	Abandoned struct{ Command *Command }
	// Reconfigured brings reloaded settings.
	Reconfigured struct{ Config Config }
	// Stop begins a clean stop.
	Stop struct{}
)

// The answers to the calls of a [Box].
type (
	// Inspected says that the links have been read for a claim.
	Inspected struct{ Epoch uint64 }
	// Verified says that the box has measured afresh.
	Verified struct{ Ticket election.Ticket }
	// Answered says that another host answers for a virtual address.
	Answered struct {
		Address netip.Addr
		MAC     MAC
	}
	// Fenced says that the fence command has run.
	Fenced struct{ Err error }
	// Prepared says that before_active has run.
	Prepared struct {
		Epoch uint64
		Err   error
	}
	// Taken says that the addresses are in place, or why not.
	Taken struct {
		Epoch uint64
		Err   error
	}
	// Released says that the release is over, and the data final.
	Released struct{ Remains election.Remains }
	// Written says that a Write is on disk, or why not. Again asks for another
	// after a pause, for something that the box saves along with it.
	Written struct {
		Err   error
		Again bool
	}
)

// ErrTooLate is the error of a [Taken] that the guard's deadline overtook. It is
// no fault of the box.
var ErrTooLate = errors.New("the deadline for holding the role has passed")

// Handle takes note of an event; the next Step acts on it. For a message from a
// peer it says what became of that.
func (d *Driver) Handle(now time.Time, event Event) election.Reception {
	d.now = now
	switch m := d.machine; e := event.(type) {
	case Changed:
		d.remeasure = true
	case Unreachable:
		m.Unreachable(now, e.Supervisor)
	case Retried:
		m.Retried(e.Remains)

	case Heartbeat:
		reception := m.Receive(now, e.Beat)
		if reception == election.Accepted {
			d.learnBystanders(e.Beat)
		}
		return reception
	case Farewell:
		return m.ReceiveFarewell(now, e.Farewell)
	case PeerMACs:
		d.saver.due = d.answerers.report(e) || d.saver.due

	case Commanded:
		d.commands.waiting = append(d.commands.waiting, e.Command)
	case Abandoned:
		d.abandon(e.Command)
	case Reconfigured:
		d.cfg, d.remeasure = e.Config, true
		m.Reconfigure(now, e.Config.Config)
	case Stop:
		m.Stop()

	case Inspected:
		d.remeasure = true
		m.Inspected(e.Epoch)
	case Verified:
		d.remeasure = true
		m.Verified(e.Ticket)
	case Answered:
		d.onAnswer(e)
	case Fenced:
		m.Fenced(now, e.Err == nil)
	case Prepared:
		m.Prepared(e.Epoch, e.Err)
	case Taken:
		d.onTaken(e)
	case Released:
		d.measure() // the successor must reach the freshness as it is now
		m.ReleaseFailed(now, e.Remains)
	case Written:
		d.onWritten(e)
	}
	return election.Accepted
}

func (d *Driver) onTaken(e Taken) {
	switch {
	case e.Err == nil:
		d.machine.Placed(e.Epoch)
	case errors.Is(e.Err, ErrTooLate):
		d.machine.Lost(e.Epoch, nil)
	default:
		d.machine.Lost(e.Epoch, e.Err)
	}
}

func (Changed) event()      {}
func (Unreachable) event()  {}
func (Retried) event()      {}
func (Heartbeat) event()    {}
func (Farewell) event()     {}
func (PeerMACs) event()     {}
func (Commanded) event()    {}
func (Abandoned) event()    {}
func (Reconfigured) event() {}
func (Stop) event()         {}
func (Inspected) event()    {}
func (Verified) event()     {}
func (Answered) event()     {}
func (Fenced) event()       {}
func (Prepared) event()     {}
func (Taken) event()        {}
func (Released) event()     {}
func (Written) event()      {}
