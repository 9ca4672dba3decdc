package checks

import (
	"context"
	"fmt"
	"time"

	"github.com/regent/regent/internal/sys/text"
)

// A worker runs one check until it is stopped. The runner's lock guards it.
type worker struct {
	cancel context.CancelFunc
	hurry  chan struct{}
	// Callers of Verify wait for these to be closed: next if they came after
	// the run that is under way had begun, else current. Nil if none waits.
	current, next chan struct{}
}

// request asks for a run that begins from now on, and returns a channel that
// is closed when it has been counted.
func (w *worker) request() <-chan struct{} {
	if w.next == nil {
		w.next = make(chan struct{})
		w.hurry <- struct{}{} // It has room: begin empties it as it clears next.
	}
	return w.next
}

// begin notes that a run begins, which serves every request so far.
func (w *worker) begin() {
	w.current, w.next = w.next, nil
	w.calm()
}

func (w *worker) calm() {
	select {
	case <-w.hurry:
	default:
	}
}

// release wakes the callers of Verify who wait for the current run, or all of them.
func (w *worker) release(all bool) {
	if w.current != nil {
		close(w.current)
		w.current = nil
	}
	if all && w.next != nil {
		close(w.next)
		w.next = nil
		w.calm()
	}
}

func (e *entry) stop() {
	if e.worker != nil {
		e.worker.cancel()
		e.worker.release(true)
		e.worker = nil
	}
}

func (r *Runner) start(e *entry) {
	ctx, cancel := context.WithCancel(r.ctx)
	w := &worker{cancel: cancel, hurry: make(chan struct{}, 1)}
	check, previous, idle := e.Check, e.idle, make(chan struct{})
	e.worker, e.idle = w, idle
	r.workers.Go(func() {
		defer close(idle)
		if previous != nil {
			<-previous // Its command may take a moment to die.
		}
		timer := time.NewTimer(check.Interval)
		defer timer.Stop()
		var processes tracker
		defer processes.forget()
		for ctx.Err() == nil {
			timer.Reset(check.Interval)
			r.mu.Lock()
			w.begin()
			r.mu.Unlock()
			if err := check.run(ctx, r.unitActive, &processes); ctx.Err() == nil {
				r.count(e, w, err)
			}
			select {
			case <-ctx.Done():
			case <-w.hurry:
			case <-processes.exited:
				processes.exited = nil // One exit is worth one run.
			case <-timer.C:
			}
		}
	})
}

// count takes in one result and reports what it changes.
func (r *Runner) count(e *entry, w *worker, err error) {
	r.mu.Lock()
	if e.worker != w {
		r.mu.Unlock()
		return
	}
	failure, needed := "", e.Rise
	if err != nil {
		failure, needed = text.Safe(err.Error()), e.Fall
		if w.current != nil || w.next != nil {
			needed = 1
		}
	}
	name, was := e.Name, e.verdict
	now := was.after(failure, needed)
	e.verdict = now
	// A failure also answers the callers of Verify who came during this run, so
	// that they do not wait for a second timeout.
	w.release(err != nil)
	r.noteReady()
	r.mu.Unlock()

	if r.onChange != nil && (now.passing != was.passing || now.detail != was.detail) {
		r.onChange()
	}
	switch {
	case !now.passing && (was.passing || !was.settled):
		r.log.Warn(failing(name, now.detail), "event", "check", "check", name)
	case now.passing && !was.passing && was.settled:
		r.log.Info(fmt.Sprintf("Check %s passes again.", name), "event", "check", "check", name)
	}
}
