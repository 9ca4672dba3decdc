package quorum

import (
	"sync"
	"sync/atomic"
	"time"
)

// stallLimit is how long one write may take before the member withdraws. A
// busy disk takes a second now and then; a leader that withdraws for that
// would only add an election to the delay.
const stallLimit = 3 * time.Second

// diskWatch notices a write that does not return. Raft would go on sending
// heartbeats from another goroutine, and keep a useless leader in place.
type diskWatch struct {
	lag time.Duration // added to each write of the log by tests, to play a slow disk

	mu     sync.Mutex
	limit  time.Duration
	serial uint64
	began  map[uint64]time.Time
}

func newDiskWatch() *diskWatch {
	return &diskWatch{limit: stallLimit, began: make(map[uint64]time.Time)}
}

// begin marks the start of a write, and returns the function that marks its end.
func (w *diskWatch) begin() (end func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.serial++
	serial := w.serial
	w.began[serial] = time.Now()
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.began, serial)
	}
}

func (w *diskWatch) stalled() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, began := range w.began {
		if time.Since(began) > w.limit {
			return true
		}
	}
	return false
}

// awaitUnlessStalled waits for done, as long as one write may take.
func (w *diskWatch) awaitUnlessStalled(done <-chan struct{}) {
	select {
	case <-done:
	case <-time.After(stallLimit):
	}
}

// fuse holds the first failure of one running raft, and is never reset. Once it
// has blown, that raft sends, writes and applies nothing more. This makes it safe
// to hide an error from raft where raft would panic on it.
type fuse struct {
	cause atomic.Pointer[error]
	blown chan struct{}
}

func newFuse() *fuse { return &fuse{blown: make(chan struct{})} }

func (f *fuse) blow(cause error) {
	if f.cause.CompareAndSwap(nil, &cause) {
		close(f.blown)
	}
}

func (f *fuse) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}
