package agent

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/regent/regent/internal/sys/wake"
)

// mailLimit is how much may wait before packets are dropped. All else that is
// posted answers a request of the loop's, or one of a bounded number of callers.
const mailLimit = 1024

var errStopping = errors.New("the agent is stopping")

// A mailbox carries work to the event loop. Posting never blocks.
type mailbox struct {
	signal wake.Signal
	closed chan struct{}
	// remeasure says that a link, a check or the freshness may have changed.
	remeasure atomic.Bool

	mu    sync.Mutex
	queue []func()
}

func newMailbox() *mailbox { return &mailbox{signal: wake.New(), closed: make(chan struct{})} }

func (m *mailbox) post(work func()) {
	m.mu.Lock()
	m.queue = append(m.queue, work)
	m.mu.Unlock()
	m.signal.Raise()
}

// hint has the loop measure again.
func (m *mailbox) hint() {
	m.remeasure.Store(true)
	m.signal.Raise()
}

func (m *mailbox) len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.queue)
}

// swap returns what waits, and takes the last batch back for its space.
func (m *mailbox) swap(done []func()) []func() {
	clear(done)
	m.mu.Lock()
	defer m.mu.Unlock()
	batch := m.queue
	m.queue = done[:0]
	return batch
}

// A waiter is asked after each step of the loop, until it reports true.
type waiter func() bool

// await runs work on the event loop, which must answer through reply, at once
// or later, and returns that answer.
func await[T any](ctx context.Context, a *agent, work func(reply func(T, error))) (T, error) {
	type answer struct {
		value T
		err   error
	}
	answers := make(chan answer, 1)
	a.mail.post(func() { work(func(value T, err error) { answers <- answer{value, err} }) })
	var none T
	err := errStopping
	select {
	case got := <-answers:
		return got.value, got.err
	case <-ctx.Done():
		err = ctx.Err()
	case <-a.mail.closed:
	}
	select {
	case got := <-answers:
		return got.value, got.err
	default:
		return none, err
	}
}

// query runs read on the event loop once its next step is done.
func query[T any](ctx context.Context, a *agent, read func() (T, error)) (T, error) {
	return await(ctx, a, func(reply func(T, error)) {
		a.waiters = append(a.waiters, func() bool {
			reply(read())
			return true
		})
	})
}
