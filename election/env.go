package election

import (
	"fmt"
	"time"
)

// A moment is the time since the machine's start.
type moment = time.Duration

// These two moments lie outside any run, yet leave room to add a configured wait.
const (
	never   moment = -1 << 62
	forever moment = 1 << 62
)

// env is all that the machine's parts have in common: who this member is, its
// settings, the time, and the output of the step under way.
type env struct {
	cfg         Config
	self        Member
	incarnation uint64

	start time.Time
	now   moment
	wake  moment // the earliest moment that a part waits for

	out       Output
	handedOut bool // the caller has out, so the next input begins a new one
	unsaved   bool // the Memory has changed
	tickets   uint64
}

func (e *env) configure(cfg Config) {
	e.cfg = cfg
	for _, member := range cfg.Members {
		if member.Name == cfg.Self {
			e.self = member
		}
	}
}

// advance sets the time. It reports whether the machine slept through its own
// alarm by more than a heartbeat, as when its process was stopped or starved.
func (e *env) advance(now time.Time) (before moment, stalled bool) {
	if e.handedOut {
		e.out, e.handedOut = Output{Effects: e.out.Effects[:0], Notes: e.out.Notes[:0], Beats: e.out.Beats[:0]}, false
	}
	before, e.now = e.now, max(e.now, now.Sub(e.start))
	return before, e.now-max(e.wake, before) > e.cfg.stallAfter()
}

func (e *env) beginStep() { e.wake = forever }

func (e *env) endStep(holdUntil time.Time) Output {
	e.out.HoldUntil, e.out.Save, e.out.Wake = holdUntil, e.unsaved, e.timeOf(e.wake)
	e.handedOut, e.unsaved = true, false
	return e.out
}

func (e *env) timeOf(m moment) time.Time { return e.start.Add(m) }
func (e *env) clock() time.Time          { return e.timeOf(e.now) }

// reached reports whether a moment has come, and if not has the machine woken
// for it. Every wait goes through here, so none can be slept through.
func (e *env) reached(m moment) bool {
	if e.now >= m {
		return true
	}
	e.wakeAt(m)
	return false
}

func (e *env) wakeAt(m moment) {
	if m > e.now {
		e.wake = min(e.wake, m)
	}
}

// since returns the moment from which a condition has held without a break, or
// never, given the answer for the last step.
func (e *env) since(last moment, holds bool) moment {
	switch {
	case !holds:
		return never
	case last == never:
		return e.now
	}
	return last
}

// remember has the Memory written after this step.
func (e *env) remember() { e.unsaved = true }

func (e *env) ticket() Ticket {
	e.tickets++
	return Ticket{e.cfg.Self, e.incarnation, e.tickets}
}

func (e *env) do(effect Effect) { e.out.Effects = append(e.out.Effects, effect) }
func (e *env) send(b *Beat)     { e.out.Beats = append(e.out.Beats, b) }
func (e *env) log(n Note)       { e.out.Notes = append(e.out.Notes, n) }

func (e *env) note(topic Topic, by, format string, args ...any) {
	e.log(Note{Topic: topic, By: by, Text: fmt.Sprintf(format, args...)})
}

func (e *env) warn(topic Topic, format string, args ...any) {
	e.log(Note{Topic: topic, Warning: true, Text: fmt.Sprintf(format, args...)})
}

// assert stops at a state that no input should be able to cause. Crashing is
// safer than going on, since the guard then releases the role, and it shows the
// simulator the wrong step rather than its consequences.
func assert(holds bool, invariant string) {
	if !holds {
		panic("election: broken invariant: " + invariant)
	}
}
