package agent

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// While the role moves, clients wait. The loop then does nothing that could
// take a processor from the next step of the move, on this box or on another
// that shares its host.
const (
	// expectation is how long heartbeats wait for a step that usually answers
	// in microseconds. A beat outdates all before it, so most are never sent.
	expectation = time.Millisecond
	// hush is how long the log, the disk and the other parts wait after that.
	hush = 3 * time.Millisecond
)

// A backlog is the part of the machine's output that can wait.
type backlog struct {
	beats   []*election.Beat
	effects []election.Effect
	notes   []election.Note
	lines   []func() // the listeners' log records

	beatsAt, choresAt time.Time
}

func (a *agent) loop() {
	var batch []func()
	var alarm time.Time
	for a.ending.Action == 0 {
		// The time is read after the batch, so that nothing in it is newer.
		batch, a.now = a.mail.swap(batch), time.Now()
		for _, work := range batch {
			work()
		}
		// Whatever the heartbeat interval, systemd's watchdog hears from us.
		wake := earlier(a.step(), a.now.Add(time.Second))
		switch b, last := &a.backlog, a.ending.Action != 0; {
		case a.now.Before(b.beatsAt) && !last:
			wake = earlier(wake, b.beatsAt)
		case a.now.Before(b.choresAt) && !last:
			a.send()
			wake = earlier(wake, b.choresAt)
		default:
			a.send()
			a.doChores()
		}
		if !wake.Equal(alarm) {
			alarm = wake
			a.alarm.Set(wake)
		}
		if a.ending.Action == 0 {
			<-a.mail.signal
		}
	}
	close(a.mail.closed)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

// step steps the machine, starts its effects, and returns when to step again.
func (a *agent) step() time.Time {
	if a.mail.remeasure.Swap(false) {
		a.observe()
	}
	out, b := a.machine.Step(a.now), &a.backlog
	if !out.HoldUntil.IsZero() && !a.role.Hold(out.HoldUntil) {
		epoch := a.machine.Standing().Epoch
		a.mail.post(func() { a.machine.Lost(epoch, nil) })
	}
	for _, effect := range out.Effects {
		a.perform(effect)
	}
	if len(out.Beats) > 0 {
		b.beats = append(b.beats[:0], out.Beats...)
	}
	b.effects, b.notes = append(b.effects, out.Effects...), append(b.notes, out.Notes...)
	a.saver.due = a.saver.due || out.Save
	return out.Wake
}

// expect notes that a step of a move has begun. However fast such steps follow
// each other, heartbeats and chores get their turn.
func (a *agent) expect() {
	if b := &a.backlog; a.now.After(b.choresAt.Add(hush)) {
		b.choresAt = a.now.Add(hush)
	}
	a.backlog.beatsAt = earlier(a.now.Add(expectation), a.backlog.choresAt)
}

// arrived notes that the step has ended.
func (a *agent) arrived() { a.backlog.beatsAt = time.Time{} }

func (a *agent) doChores() {
	b := &a.backlog
	for _, line := range b.lines {
		line()
	}
	a.tell(b.notes, b.effects)
	b.lines, b.notes, b.effects = nil, nil, nil
	a.makeRounds()
	a.publish()
	a.save()
	a.waiters = slices.DeleteFunc(a.waiters, func(w waiter) bool { return w() })
	a.notifier.Alive()
}

// stop begins a clean stop.
func (a *agent) stop() {
	a.notifier.Stopping()
	a.machine.Stop()
}

// depart does what is left once the election is over.
func (a *agent) depart() {
	parting := a.machine.Parting()
	if a.ending.Action == election.Park {
		var lifetime time.Duration
		if until := a.ending.Until; !until.IsZero() {
			lifetime = max(time.Until(until), 1)
		}
		if err := a.role.Park(lifetime); err != nil {
			parting.Parked = false
			a.log.Error(fmt.Sprintf("cannot park the role, so it is dropped: %v", err), "event", "role")
		} else {
			a.log.Info("the role is parked, as "+a.ending.Reason, "event", "role", "epoch", a.ending.Epoch)
		}
	}
	if err := a.saveLast(parting); err != nil {
		a.log.Error("the next start will take this stop for a crash: "+err.Error(), "event", "state")
	}
	a.log.Info(a.config().Node+" has stopped", "event", "stop")
}
