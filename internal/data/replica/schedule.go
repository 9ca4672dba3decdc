package replica

import (
	"context"
	"errors"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/regent/regent/internal/data/documents"
)

const (
	// firstRetry is short because the usual failure is a connection that a restart left behind.
	firstRetry = 10 * time.Millisecond
	// slowestRetry bounds both the cost of a peer that keeps failing and its wait once mended.
	slowestRetry = 5 * time.Second
	// failureLimit is how many failures in a row make a problem, and stop writes waiting for a peer.
	failureLimit = 5
	// grace is several heartbeats: time for a summary to show what has just happened.
	grace = 250 * time.Millisecond
)

var errUndecided = errors.New("it does not follow this active yet")

func newBackOff() *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{
		InitialInterval: firstRetry, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: slowestRetry,
	}
}

// health is what a link remembers of recent exchanges. It starts afresh when contact returns or
// the role moves, since either may have ended what was wrong.
type health struct {
	failures int
	fault    error
	retry    *backoff.ExponentialBackOff
	retryAt  time.Time
	// slow is set when a write gave up waiting, until the peer is heard to have caught up.
	slow     bool
	diverged bool

	last   situation // in which the last exchange ended
	lastAt time.Time

	stuckSince time.Time
	stuckAt    uint64 // the lower of the two Seqs at that time
}

// situation is what a reconcile's result depends on. While it lasts, another is of little use.
type situation struct {
	head      documents.Position
	damaged   int
	claim     uint64
	committed documents.Position
	theirs    documents.Summary
}

// job is a write to push or, without one, a reconcile.
type job struct {
	pending *pendingWrite
	offer   bool
	before  situation
}

// awaitJob returns false when it is only time to look again.
func (l *link) awaitJob(ctx context.Context) (job, bool) {
	s := l.service
	stored := s.store.Changed()
	s.mu.Lock()
	j, due, wanted := l.nextJob(time.Now())
	changed := s.changed.Next()
	s.mu.Unlock()
	var alarm <-chan time.Time
	if wait := time.Until(due); wanted && wait <= 0 {
		return j, true
	} else if wanted {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		alarm = timer.C
	}
	select {
	case <-ctx.Done():
	case <-changed:
	case <-stored:
	case <-alarm:
	}
	return job{}, false
}

// nextJob needs mu.
func (l *link) nextJob(now time.Time) (j job, due time.Time, wanted bool) {
	s, f := l.service, l.service.pending
	peer, history := s.view.peer(l.peer), s.store.History()
	j.before = situation{history.Head, s.store.Usage().Damaged, s.view.claim(s.cfg.Self, s.lastEpoch), s.machine.committed(), peer.Summary}
	leading := j.before.claim != 0 || s.view.Active == s.cfg.Self
	j.offer = leading || f != nil
	switch {
	case !peer.syncs():
		return j, due, false
	case f != nil && f != l.pushed:
		j.pending = f
		return j, l.retryAt, true
	case f != nil:
		// The push did not do it. A reconcile can, once the write is in our own store.
		return j, l.retryAt, history.Contains(f.change.Next) && !l.has(f) && !f.deposed
	}
	summary := s.store.Summary()
	lacking := j.before.damaged > 0 || !history.Contains(j.before.committed)
	switch s.view.urgencyFor(peer, ownState{summary, leading, s.group != nil, lacking}) {
	case never:
		l.stuckSince = time.Time{}
		return j, due, false
	case ifStuck:
		if lower := min(summary.Seq, peer.Summary.Seq); l.stuckSince.IsZero() || lower > l.stuckAt {
			l.stuckSince, l.stuckAt = now, lower
		}
		due = l.stuckSince.Add(grace)
	case atOnce:
	}
	return j, later(due, later(l.retryAt, l.restUntil(j.before))), true
}

// restUntil delays a reconcile if nothing, or only the peer's summary, has changed since the last.
func (h *health) restUntil(now situation) time.Time {
	if now == h.last {
		return h.lastAt.Add(slowestRetry)
	}
	if now.theirs = h.last.theirs; now == h.last {
		return h.lastAt.Add(grace)
	}
	return time.Time{}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// has reports whether the peer has confirmed the write. It needs mu.
func (l *link) has(f *pendingWrite) bool {
	return l.confirmed.Line == f.change.Next.Line && l.confirmed.Seq >= f.change.Next.Seq
}

// recordResult notes how a job went. It needs mu.
func (l *link) recordResult(j job, r result, err error) {
	s, after := l.service, j.before
	if j.pending != nil {
		l.pushed, after.head = j.pending, j.pending.change.Next
	}
	if r.nothingToTake {
		l.alreadyJudged = j.before.theirs
	}
	if err == nil && r.answer.Kind == kindAnswer {
		l.confirmed = r.answer.Position
	}
	if f := s.pending; r.answer.Outcome == Stale && f != nil && r.answer.Epoch > s.lastEpoch {
		f.deposed = true
	}
	l.diverged = r.diverged
	switch {
	case err != nil:
		l.fail(err)
	case r.answer.Outcome == RetryLater:
		l.fail(errUndecided)
	case j.pending != nil && !l.has(j.pending):
		// A reconcile follows at once.
	case s.pending != nil && after.head == s.pending.change.Next && !l.has(s.pending):
		l.fail(errUndecided) // even the reconcile left it without the write
	default:
		l.health = health{diverged: r.diverged, last: after, lastAt: time.Now()}
	}
}

func (h *health) fail(err error) {
	if h.retry == nil {
		h.retry = newBackOff()
	}
	h.failures++
	if errors.Is(err, errFatal) || errors.Is(err, documents.ErrFormat) || errors.Is(err, documents.ErrDiskFull) {
		h.failures = max(h.failures, failureLimit)
	}
	h.fault, h.retryAt = err, time.Now().Add(h.retry.NextBackOff())
}

// failing reports that the peer cannot be expected to take a write soon.
func (h *health) failing() bool { return h.failures >= failureLimit }
