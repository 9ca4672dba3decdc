package marker

import (
	"context"
	"reflect"
	"sync"
	"time"
)

// retryPause follows a write that has failed.
const retryPause = 2 * time.Second

// Writer writes the latest note in the background, so that nothing waits for
// a stalled disk.
type Writer struct {
	dir     string
	outcome func(error)

	mu     sync.Mutex
	wanted Note
	stale  bool          // wanted has changed since its writing began
	idle   chan struct{} // closed when the writing ends; nil while there is none
	timer  *time.Timer   // for a retry; nil until a write has failed
	closed bool
}

// Open reads the last agent's note, and waits for the disk to make room for
// the next. The writer goes on from that note, and tells outcome how each write went.
func Open(dir string, outcome func(error)) (*Writer, Note, error) {
	left, err := Read(dir)
	if err != nil {
		return nil, left, err
	}
	w := &Writer{dir: dir, outcome: outcome}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := write(dir, left); err != nil {
		outcome(err)
		w.retryLater()
		if left.State == Released {
			left.State = Taken // The last agent may have been unable to say so.
		}
	}
	w.wanted = left
	return w, left, nil
}

// Change edits the note, and never blocks. edit must replace slices, not change them.
func (w *Writer) Change(edit func(*Note)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	old := w.wanted
	if edit(&w.wanted); old.State != w.wanted.State || !reflect.DeepEqual(old, w.wanted) {
		w.changed()
	}
}

// Set changes the state, and never blocks.
func (w *Writer) Set(s State) { w.Change(func(n *Note) { n.State = s }) }

func (w *Writer) retry() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.changed()
}

func (w *Writer) changed() {
	if w.closed {
		return
	}
	if w.stale = true; w.idle == nil {
		w.idle = make(chan struct{})
		go w.catchUp()
	}
}

func (w *Writer) catchUp() {
	w.mu.Lock()
	defer w.mu.Unlock()
	var err error
	for w.stale {
		note := w.wanted
		w.stale = false
		w.mu.Unlock()
		err = write(w.dir, note)
		w.outcome(err)
		w.mu.Lock()
	}
	if err != nil {
		w.retryLater()
	}
	close(w.idle)
	w.idle = nil
}

func (w *Writer) retryLater() {
	if w.timer == nil {
		w.timer = time.AfterFunc(retryPause, w.retry)
	}
	w.timer.Reset(retryPause)
}

// Flush waits until the note is written, or ctx or patience ends.
func (w *Writer) Flush(ctx context.Context, patience time.Duration) {
	w.mu.Lock()
	idle := w.idle
	w.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-ctx.Done():
		case <-time.After(patience):
		}
	}
}

// Close is a last Flush, after which the file is the guard's or the next agent's.
func (w *Writer) Close(patience time.Duration) {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	w.Flush(context.Background(), patience)
}
