package agent

import (
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// eagerSteps bounds how often the loop steps again, for answers that came at
// once, before it turns to heartbeats and the log. A takeover thus reaches the
// kernel before any other work.
const eagerSteps = 4

func (a *agent) loop() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var batch []func()
	var beats []*election.Beat
	var effects []election.Effect
	var notes []election.Note
	for a.ending.Action == 0 {
		select {
		case <-a.mail.signal:
		case <-timer.C:
		}
		var out election.Output
		beats, effects, notes = beats[:0], effects[:0], notes[:0]
		for range eagerSteps {
			// The time is read after the batch, so that nothing in it is newer.
			batch, a.now = a.mail.swap(batch), time.Now()
			for _, work := range batch {
				work()
			}
			out = a.step()
			if len(out.Beats) > 0 {
				beats = append(beats[:0], out.Beats...) // a beat outdates all before it
			}
			effects, notes = append(effects, out.Effects...), append(notes, out.Notes...)
			if a.mail.len() == 0 || a.ending.Action != 0 {
				break
			}
		}
		a.send(beats)
		a.tell(notes, effects)
		a.publish()
		a.save()
		a.waiters = slices.DeleteFunc(a.waiters, func(w waiter) bool { return w() })
		a.notifier.Alive()
		// Whatever the heartbeat interval, systemd's watchdog hears from us.
		timer.Reset(min(time.Until(out.Wake), time.Second))
	}
	close(a.mail.closed)
}

func (a *agent) step() election.Output {
	if a.mail.remeasure.Swap(false) {
		a.observe()
	}
	out := a.machine.Step(a.now)
	if !out.HoldUntil.IsZero() && !a.role.Hold(out.HoldUntil) {
		epoch := a.machine.Standing().Epoch
		a.mail.post(func() { a.machine.Lost(epoch, nil) })
	}
	for _, effect := range out.Effects {
		a.perform(effect)
	}
	a.saver.due = a.saver.due || out.Save
	return out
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
