package role

import (
	"context"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/resource"
)

// The pause before a failed stop is tried again doubles between these.
const (
	firstRetryPause = time.Second
	lastRetryPause  = 30 * time.Second
)

// stops is how the stopping of what is in Role.unstopped is going.
type stops struct {
	pause     time.Duration // before the last retry
	timer     *time.Timer   // for the next
	failed    bool          // a stop has failed, so its success is news
	ofRelease bool          // and it was a release's
}

// retry, called from the kernel queue, stops what has failed to stop and any
// more duties that are given. It spares what is part of a role that is held.
func (r *Role) retry(more ...resource.Resource) {
	r.endRetry()
	if len(more) == 0 && !r.hasUnstopped() && r.duties.isIdle() {
		return
	}
	ctx, cancel := context.WithCancel(r.open)
	r.endRetry = cancel
	current, held, change := r.means.List(r.cfg.plan(), r.releasedTerm), r.phase >= taken, r.change

	// Only this queue may remove addresses and routes, or it could undo a Take.
	addresses := current.Only(func(name resource.Name) bool {
		return !name.IsDuty() && !held && isAmong(r.unstoppedNow(), name)
	}).Release(ctx, time.Now())

	r.inDutyQueue(queueLimit, true, r.complain, func() error {
		before := r.unstoppedNow()
		for _, duty := range more {
			if !isAmong(before, duty.Name()) {
				before = append(before, resource.Failure{Resource: duty})
			}
		}
		var due []resource.Resource
		var left resource.Failures
		for _, f := range before {
			switch listed := current.Find(f.Resource.Name()); {
			case listed == nil:
				due = append(due, f.Resource)
			case held:
			case listed.Name().IsDuty():
				due = append(due, listed) // It may have been mended by a reload.
			case !addresses.Includes(listed.Name()):
				left = append(left, f) // It failed after this retry was queued.
			}
		}
		left = append(left, addresses.Finish(ctx, due...)...)
		if ctx.Err() != nil {
			// Being interrupted says nothing new of what is left.
			left = slices.DeleteFunc(before, func(f resource.Failure) bool { return !isAmong(left, f.Resource.Name()) })
		}
		r.retried(left, held, change)
		return nil
	})
}

// retried takes the outcome of a retry.
func (r *Role) retried(left resource.Failures, held bool, change uint64) {
	r.setUnstopped(left)
	if held {
		r.stops.failed, r.stops.ofRelease = false, false
		// The guard need no longer stop a stray that has stopped.
		r.inKernelQueue(r.complain, func() { r.complain(r.guard.Instruct(r.orders())) })
	}
	if len(left) > 0 {
		if err := left.Err(); err != nil && r.stops.ofRelease {
			r.notify(Event{Kind: Retried, Err: err})
		}
		r.stops.failed = r.stops.failed || !held && left.Err() != nil
		r.retryLater()
		return
	}
	if r.stops.ofRelease {
		r.settle(change)
	}
	if r.stops.failed {
		r.log.Info("Everything that had failed to stop has stopped.")
		r.notify(Event{Kind: Retried})
	}
	if r.stops.timer != nil {
		r.stops.timer.Stop()
	}
	r.stops = stops{}
}

func (r *Role) retryLater() {
	r.stops.pause = min(max(2*r.stops.pause, firstRetryPause), lastRetryPause)
	if r.stops.timer != nil {
		r.stops.timer.Stop()
	}
	r.stops.timer = time.AfterFunc(r.stops.pause, func() {
		if r.open.Err() == nil {
			r.inKernelQueue(r.complain, func() { r.retry() })
		}
	})
}

func isAmong(failures resource.Failures, name resource.Name) bool {
	return slices.ContainsFunc(failures, func(f resource.Failure) bool { return f.Resource.Name() == name })
}

func (r *Role) hasUnstopped() bool { return len(r.unstoppedNow()) > 0 }

func (r *Role) unstoppedNow() resource.Failures {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.unstopped)
}

func (r *Role) setUnstopped(failures resource.Failures) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unstopped = failures
}
