package agent

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/regent/regent/internal/sys/alarm"
)

// mailLimit is how many events may wait before news that is repeated or merged gives
// way. All else answers a request of the loop's, or one of a bounded number of callers.
const mailLimit = 512

var errStopping = errors.New("the agent is stopping")

// A mailbox carries events to the loop. Posting never blocks.
type mailbox struct {
	alarm  *alarm.Alarm
	closed chan struct{}
	// changed stands for any number of [driver.Changed], so that those take no room.
	changed atomic.Bool

	mu    sync.Mutex
	queue []event
}

func newMailbox(a *alarm.Alarm) *mailbox { return &mailbox{alarm: a, closed: make(chan struct{})} }

func (m *mailbox) post(e event) { m.postUnless(-1, e) }

// postUnless posts an event unless limit of them wait, and reports if it did.
func (m *mailbox) postUnless(limit int, e event) bool {
	m.mu.Lock()
	room := limit < 0 || len(m.queue) < limit
	if room {
		m.queue = append(m.queue, e)
	}
	m.mu.Unlock()
	m.alarm.Ring()
	return room
}

// remeasure says that a link, a check or the freshness may have changed.
func (m *mailbox) remeasure() {
	m.changed.Store(true)
	m.alarm.Ring()
}

// swap returns what waits, and takes the last batch back for its space.
func (m *mailbox) swap(done []event) []event {
	clear(done)
	m.mu.Lock()
	defer m.mu.Unlock()
	batch := m.queue
	m.queue = done[:0]
	return batch
}

// await waits for the loop's reply, which it must be able to send without waiting.
func await[T any](ctx context.Context, m *mailbox, replies <-chan T) (reply T, err error) {
	select {
	case reply = <-replies:
		return reply, nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-m.closed:
		err = errStopping
	}
	select {
	case reply = <-replies:
		return reply, nil
	default:
		return reply, err
	}
}
