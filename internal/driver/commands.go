package driver

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// peerDiskLimit is how long a command waits for the peers' disks.
const peerDiskLimit = 2 * time.Second

// A Command is an operator's request on its way: through the gate, to this
// member's disk, into force, and to the other members' disks.
type Command struct {
	Request Request
	By      string
	// Done is told the result once, unless the command is abandoned. It must not block.
	Done func(Result)

	plan      election.Plan
	ticket    election.Ticket // of its order, if it can move the role
	enactedAt time.Time
	abandoned bool
}

func (c *Command) recovers() bool { return c.Request == Recover{} }

// A Result is how a command ended.
type Result struct {
	Err      error // it was refused or not written, and has changed nothing
	Changed  bool  // the settings
	Warnings []string
	Pending  []string // the members whose disks lack the change
	Vetoes   int      // how many it left

	// Ordered says that it could move the role, and NotMoved why it did not.
	Ordered  bool
	NotMoved string
	Active   string
	Epoch    uint64
}

// commands are planned and written one at a time, since each plan builds on the
// settings that the one before it left.
type commands struct {
	waiting  []*Command
	saving   *Command
	enacted  []*Command
	outcomes map[election.Ticket]string // of the orders that are over

	restartEnded bool
}

func (q *commands) conclude(t election.Ticket, failure string) { q.outcomes[t] = failure }

// beginCommand plans commands until one has to be written, and reports if it enacted any.
func (d *Driver) beginCommand() (enacted bool) {
	for q := &d.commands; q.saving == nil && len(q.waiting) > 0 && !d.saver.closed; {
		c := q.waiting[0]
		q.waiting = q.waiting[1:]
		var err error
		switch c.plan, err = d.plan(c); {
		case err != nil:
			c.fail(err)
		case c.plan.Changes || c.recovers():
			q.saving = c
		default:
			d.enact(c)
			enacted = true
		}
	}
	return enacted
}

func (c *Command) fail(err error) {
	if !c.abandoned {
		c.Done(Result{Err: err})
	}
}

func (d *Driver) onCommandWritten(err error) {
	c := d.commands.saving
	d.commands.saving = nil
	if err != nil {
		c.fail(fmt.Errorf("nothing was changed: %w", err))
		return
	}
	if c.recovers() {
		// The majority may have come back while the disk was busy.
		if err := d.machine.CheckRecovery(); err != nil {
			d.saver.due = true
			c.fail(err)
			return
		}
	}
	d.enact(c)
}

func (d *Driver) enact(c *Command) {
	c.ticket, c.enactedAt = d.machine.Enact(d.now, c.plan), d.now
	d.commands.enacted = append(d.commands.enacted, c)
}

// abandon drops a command that has not begun. One that has keeps its change of
// the settings, and loses its order.
func (d *Driver) abandon(c *Command) {
	c.abandoned = true
	d.commands.waiting = slices.DeleteFunc(d.commands.waiting, func(other *Command) bool { return other == c })
}

// finishCommands answers each command whose order is over, and whose change the
// members in contact have on disk.
func (d *Driver) finishCommands() {
	q := &d.commands
	q.enacted = slices.DeleteFunc(q.enacted, func(c *Command) bool {
		if c.abandoned {
			d.machine.Cancel(c.ticket)
		} else if r, over := d.result(c); over {
			c.Done(r)
		} else {
			return false
		}
		delete(q.outcomes, c.ticket)
		return true
	})
}

func (d *Driver) result(c *Command) (r Result, over bool) {
	r = Result{Changed: c.plan.Changes, Warnings: c.plan.Warnings, Vetoes: c.plan.Settings.Vetoes.Len(), Ordered: c.ticket != election.Ticket{}}
	for _, m := range d.cfg.Members {
		if contact := d.machine.Contact(m.Name); r.Changed && !contact.Stored && m.Name != d.cfg.Self {
			if contact.Mutual && d.now.Sub(c.enactedAt) < peerDiskLimit {
				return r, false
			}
			r.Pending = append(r.Pending, m.Name)
		}
	}
	r.NotMoved, over = d.commands.outcomes[c.ticket]
	s := d.machine.Standing()
	r.Active, r.Epoch = s.Active, s.Epoch
	return r, over || !r.Ordered
}
