package agent

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

// While the role moves, clients wait. The loop then does nothing that could
// take a processor from the next step of the move, on this box or on another
// that shares its host.
const (
	// heartbeatDelay is how long heartbeats wait for a step that usually answers
	// in microseconds. A heartbeat outdates all before it, so most are never sent.
	heartbeatDelay = time.Millisecond
	// choreDelay is how long the log, the disk and the other parts wait.
	choreDelay = 3 * time.Millisecond
	// roleReviewPause is how long a problem of the role that changes no measurement
	// may wait to reach the peers' status.
	roleReviewPause = 250 * time.Millisecond
	// roundsPerInterval is the most rounds in a heartbeat interval. With one, a
	// heartbeat that is a little early would go without its round.
	roundsPerInterval = 2
)

// A backlog is the work that waits while the role moves.
type backlog struct {
	beats []*election.Beat

	// These are the chores.
	changes   []event // of links and groups, for the log
	notes     []election.Note
	effects   []election.Effect // for the log and the history
	questions []question

	beatsAt, choresAt time.Time
	roundAt           time.Time // when makeRound last ran
	roleReviewAt      time.Time // when it next reviews the role
	sent              bool      // a heartbeat has gone out since
}

func (b *backlog) add(out election.Output) {
	if len(out.Beats) > 0 {
		b.beats = append(b.beats[:0], out.Beats...)
	}
	b.effects, b.notes = append(b.effects, out.Effects...), append(b.notes, out.Notes...)
}

// stepBegan notes that a step of a move has begun. However fast such steps
// follow each other, heartbeats and chores get their turn.
func (b *backlog) stepBegan(now time.Time) {
	if now.After(b.choresAt.Add(choreDelay)) {
		b.choresAt = now.Add(choreDelay)
	}
	b.beatsAt = earlier(now.Add(heartbeatDelay), b.choresAt)
}

// stepEnded lets the heartbeats go, if the event ends such a step.
func (b *backlog) stepEnded(e driver.Event) {
	switch e.(type) {
	case driver.Inspected, driver.Prepared, driver.Taken, driver.Released:
		b.beatsAt = time.Time{}
	}
}

// roundDue is true once after each heartbeat, but not after each of a burst.
func (b *backlog) roundDue(now time.Time, interval time.Duration) bool {
	if !b.sent || now.Sub(b.roundAt) < interval/roundsPerInterval {
		return false
	}
	b.sent, b.roundAt = false, now
	return true
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
