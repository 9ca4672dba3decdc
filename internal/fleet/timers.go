package fleet

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// tick is how often deadlines are looked at while any runs. It also
	// coalesces OnChange.
	tick = 50 * time.Millisecond
	// publishPause lets changes to the roster gather.
	publishPause = 250 * time.Millisecond
	// confirmWait is how long a new active holds its first roster back for nodes
	// that have not yet confirmed the new epoch. If all do in time, the roster
	// equals the one that they have, and none needs to fetch it.
	confirmWait = time.Second
)

// reach is what Reach returns. It is replaced whole, so reading takes no lock.
type reach struct {
	known   int
	missing []string
}

// timers is the state of the goroutine that does all timed work: it expires
// nodes, polls them, publishes the roster and makes the callbacks.
type timers struct {
	*Server
	announced  View
	since      time.Time // when announced changed
	rosterDue  bool
	lastRoster time.Time
}

// runTimers runs until ctx ends. It sets no timer while no node is in contact.
func (s *Server) runTimers(ctx context.Context) {
	u := timers{Server: s}
	timer := time.NewTimer(0)
	defer timer.Stop()
	var due time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-timer.C:
		}
		now, stalled := time.Now(), time.Duration(0)
		if late := now.Sub(due); !due.IsZero() && late > tick {
			stalled = late
		}
		if wait := u.step(now, stalled); wait > 0 {
			due = time.Now().Add(wait)
			timer.Reset(wait)
		} else {
			due = time.Time{}
			timer.Stop()
		}
	}
}

// step returns how long to wait for the next, or zero for until woken.
func (u *timers) step(now time.Time, stalled time.Duration) time.Duration {
	view := *u.view.Load()
	handover := !sameTerm(view, u.announced)

	u.mu.Lock()
	if handover {
		u.announced, u.since, u.rosterDue, u.roster = view, now, true, &rosterRevision{}
	}
	u.table.expire(now, stalled)
	pokes, released := u.advancePoll(now, handover && view.Active != "")
	changes, current := u.table.takeChanges(), u.reach.Load()
	if changes.states {
		current = &reach{u.table.known, u.table.missing()}
	}
	u.rosterDue = view.Active == u.cfg.Self && (u.rosterDue || changes.states)
	published := u.rosterDue && u.publish(now, view)
	u.ticking = u.table.watching || u.rosterDue || u.poll.firstSeq != 0
	ticking := u.ticking
	u.mu.Unlock()

	for _, poke := range pokes {
		u.send(poke)
	}
	if old := u.reach.Swap(current); old.known != current.known || !slices.Equal(old.missing, current.missing) {
		u.cfg.OnChange()
	}
	for _, waiter := range released {
		close(waiter)
	}
	u.passOn(changes, published)
	switch {
	case len(pokes) > 0:
		u.mu.Lock()
		defer u.mu.Unlock()
		u.poll.next = time.Now().Add(pollPause) // from the last poke, however long they took
		return pollPause
	case ticking:
		return tick
	}
	return 0
}

// publish makes a new revision of the roster unless it is too early. The caller holds mu.
func (u *timers) publish(now time.Time, view View) bool {
	if now.Sub(u.lastRoster) < publishPause {
		return false
	}
	roster := u.table.roster(view)
	if u.roster.digest == 0 && now.Sub(u.since) < confirmWait && roster.Counts().Stale > 0 {
		return false
	}
	old := u.roster
	u.roster, u.rosterDue, u.lastRoster = old.next(roster), false, now
	return u.roster != old
}

// passOn reports changes to the agent, the disk, the other supervisors and the log.
func (u *timers) passOn(changes changes, published bool) {
	for _, supervisor := range changes.unreachable {
		u.cfg.OnUnreachable(supervisor)
	}
	if changes.registry {
		u.unsaved.Raise()
	}
	if changes.registry || published {
		for _, p := range u.peers {
			p.due.Raise()
		}
	}
	if len(changes.joined) > 0 {
		u.log.Info("Managed nodes registered: " + Some(changes.joined) + ".")
	}
	if len(changes.lost) > 0 {
		u.log.Warn("Managed nodes no longer heard: " + Some(changes.lost) + ".")
	}
	if len(changes.back) > 0 {
		u.log.Info("Managed nodes heard again: " + Some(changes.back) + ".")
	}
}

// Some names the first few nodes and counts the rest, for a line of text.
func Some(names []string) string {
	const few = 5
	if len(names) <= few {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
}

func sameTerm(a, b View) bool { return a.Active == b.Active && a.Epoch == b.Epoch }
