package agent

import (
	"fmt"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/driver"
)

// longestSleep lets systemd's watchdog hear from the loop, whatever the heartbeat interval.
const longestSleep = time.Second

// loop handles events and steps the driver, until the stop is complete.
func (a *agent) loop() {
	var batch []event
	for wake := a.now; !a.box.ended(); {
		var packets []peers.Delivery
		if readable := !wake.After(a.now) || a.mail.alarm.Sleep(wake); readable {
			packets = a.transport.Receive()
		}
		// The time is read after both, so that nothing in them is newer.
		batch, a.now = a.mail.swap(batch), time.Now()
		for _, e := range batch {
			a.handle(e)
		}
		for _, d := range packets {
			a.receive(d)
		}
		if a.mail.changed.Swap(false) {
			a.driver.Handle(a.now, driver.Changed{})
		}
		out := a.driver.Step(a.now)
		a.backlog.add(out)
		a.reviewFaults()
		wake = a.workOffBacklog(earlier(out.Wake, a.now.Add(longestSleep)))
	}
	close(a.mail.closed)
}

// workOffBacklog does what need not wait any longer, and returns when to wake.
func (a *agent) workOffBacklog(wake time.Time) time.Time {
	b, last := &a.backlog, a.box.ended()
	if a.now.Before(b.beatsAt) && !last {
		return earlier(wake, b.beatsAt)
	}
	a.sendHeartbeats()
	if a.now.Before(b.choresAt) && !last {
		return earlier(wake, b.choresAt)
	}
	if stepAgain := a.doChores(); stepAgain {
		return a.now
	}
	return wake
}

func (a *agent) doChores() (stepAgain bool) {
	b := &a.backlog
	for _, change := range b.changes {
		a.logChange(change)
	}
	a.logNotes(b.notes)
	a.logEffects(b.effects)
	if b.roundDue(a.now, a.config().Heartbeat.Interval) {
		a.makeRound()
	}
	a.publish()
	stepAgain = a.driver.Tidy()
	for _, q := range b.questions {
		q.answer(a)
	}
	b.changes, b.notes, b.effects, b.questions = nil, nil, nil, nil
	a.notifier.Alive()
	return stepAgain
}

// makeRound does what is done once a heartbeat.
func (a *agent) makeRound() {
	if a.monitor != nil {
		a.monitor.Glance() // a card may report the loss of its carrier a second late
		if a.now.After(a.backlog.roleReviewAt) {
			a.backlog.roleReviewAt = a.now.Add(roleReviewPause)
			a.reviewRole()
		}
	}
	a.reviewPaths()
}

func (a *agent) beginStop(restart bool) {
	if a.restarting = a.restarting || restart; restart {
		a.notifier.Reloading()
	} else {
		a.notifier.Stopping()
		if a.role != nil {
			a.notifier.Extend(a.roleConfig(a.config()).Patience())
		}
	}
	a.driver.Handle(a.now, driver.Stop{})
}

// depart does what is left once the election is over.
func (a *agent) depart() {
	parting, end := a.machine.Parting(), a.box.end
	if end.Action == election.Park {
		var lifetime time.Duration
		if !end.Until.IsZero() {
			lifetime = max(time.Until(end.Until), 1)
		}
		// Nothing watches for a fault from here on, so a restart has done its waiting before.
		var patience time.Duration
		if !a.restarting {
			patience = a.roleConfig(a.config()).Patience()
		}
		if err := a.role.Park(lifetime, patience); err != nil {
			parting.Parked = false
			a.log.Error(fmt.Sprintf("cannot park the role, so it is dropped: %v", err), "event", "role")
		} else {
			a.log.Info("the role is parked, as "+end.Reason, "event", "role", "epoch", end.Epoch)
		}
	}
	if err := a.saveLast(parting); err != nil {
		a.log.Error("the next start will take this stop for a crash: "+err.Error(), "event", "state")
	}
	a.awaitNotices()
	a.log.Info(a.config().Node+" has stopped", "event", "stop")
}
