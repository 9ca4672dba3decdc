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
	// that are stale. If all confirm, it equals the one that they have.
	confirmWait = time.Second
)

// reach is a published answer to Reach.
type reach struct {
	known   int
	missing []string
}

// upkeep is the state of the goroutine that does whatever takes a timer.
type upkeep struct {
	*Server
	announced  View
	since      time.Time // when announced changed
	rosterDue  bool
	lastRoster time.Time
}

// keepUp runs until ctx ends. It sleeps for good while no node is in contact.
func (s *Server) keepUp(ctx context.Context) {
	u := upkeep{Server: s}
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
func (u *upkeep) step(now time.Time, stalled time.Duration) time.Duration {
	view := *u.view.Load()
	handover := !sameReign(view, u.announced)

	u.mu.Lock()
	if handover {
		u.announced, u.since, u.rosterDue, u.edition = view, now, true, &edition{}
	}
	u.table.expire(now, stalled)
	pokes, released := u.callRoll(now, handover && view.Active != "")
	news, current := u.table.takeNews(), u.reach.Load()
	if news.states {
		current = &reach{u.table.known, u.table.missing()}
	}
	u.rosterDue = view.Active == u.cfg.Self && (u.rosterDue || news.states)
	published := u.rosterDue && u.publish(now, view)
	u.ticking = u.table.watching || u.rosterDue || u.call.mark != 0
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
	u.tell(news, published)
	switch {
	case len(pokes) > 0:
		u.mu.Lock()
		defer u.mu.Unlock()
		u.call.next = time.Now().Add(callPause) // from the last poke, however long they took
		return callPause
	case ticking:
		return tick
	}
	return 0
}

// publish makes a new edition unless it is too early. The caller holds mu.
func (u *upkeep) publish(now time.Time, view View) bool {
	if now.Sub(u.lastRoster) < publishPause {
		return false
	}
	roster := u.table.roster(view)
	if u.edition.digest == 0 && now.Sub(u.since) < confirmWait && roster.Counts().Stale > 0 {
		return false
	}
	old := u.edition
	u.edition, u.rosterDue, u.lastRoster = old.next(roster), false, now
	return u.edition != old
}

// tell passes news on to the agent, the disk, the other supervisors and the log.
func (u *upkeep) tell(news news, published bool) {
	for _, supervisor := range news.unreachable {
		u.cfg.OnUnreachable(supervisor)
	}
	if news.register {
		u.unsaved.Raise()
	}
	if news.register || published {
		for _, p := range u.peers {
			p.due.Raise()
		}
	}
	if len(news.joined) > 0 {
		u.log.Info("Managed nodes registered: " + Some(news.joined) + ".")
	}
	if len(news.lost) > 0 {
		u.log.Warn("Managed nodes no longer heard: " + Some(news.lost) + ".")
	}
	if len(news.back) > 0 {
		u.log.Info("Managed nodes heard again: " + Some(news.back) + ".")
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

func sameReign(a, b View) bool { return a.Active == b.Active && a.Epoch == b.Epoch }
