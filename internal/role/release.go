package role

import (
	"context"
	"errors"
	"time"

	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

// Release ends whatever is starting, removes the addresses and reports Dropped.
// Then it runs on_standby, stops the other duties and reports Released. If the guard
// has tripped, it waits for the guard to do these instead.
//
// What fails to stop is tried again until it stops or the next Take, and
// each attempt is reported as Retried.
func (r *Role) Release(t Term) {
	began := time.Now()
	r.mu.Lock()
	r.endStarts()
	r.untilRelease, r.endStarts = context.WithCancel(r.open)
	r.mu.Unlock()
	if !r.kernel.add(queueLimit+reserve, func() { r.release(t, began) }) {
		// Only releases fill the reserve, so one is waiting behind the last Take.
		r.complain(ErrBusy)
	}
}

func (r *Role) release(t Term, began time.Time) {
	plan := r.cfg.plan()
	release := r.means.List(plan, t).Release(r.open, r.guard.Began(began))
	r.releases.Add(1)
	r.guard.Linger(began, release.Bound)
	r.reporter(Dropped, t)(release.Removal)

	if r.phase == undecided && r.Leftover() {
		r.watchdog.Arm(r.cfg.WatchdogDevice) // The last agent may have left it running.
	}
	r.watchdog.Cover(release.Bound)
	r.phase, r.releasedTerm = standby, t
	r.endRetry()
	change, tripped := r.beginChange(), r.guard.Tripped()
	if plan.HasDuties() {
		r.marker.Set(marker.Taken)
	}
	slow := tripped || plan.HasDuties() || release.Removal != nil || r.hasUnstopped() || r.withStrays(nil, plan, t) != nil
	r.inDutyQueue(queueLimit+reserve, slow, func(err error) {
		// When the agent is closing down, the guard has to finish the job.
		if r.releases.Add(-1) == 0 && r.open.Err() == nil {
			r.guard.Release()
		}
		r.reporter(Released, t)(err)
	}, func() error {
		r.forgetStarts(func(resource.Name) bool { return true })
		clear(r.owed)
		failures, byGuard := r.finish(plan, t, release, tripped)
		if !byGuard {
			r.notice(&r.standbyNotices, plan.Hook(resource.AfterStandby, plan.AfterStandby, hooks.Standby, t))
		}
		r.setUnstopped(failures)
		r.stops.pause, r.stops.failed, r.stops.ofRelease = 0, len(failures) > 0, len(failures) > 0
		if len(failures) == 0 {
			r.settle(change)
			return nil
		}
		if release.Bound.IsZero() && r.open.Err() == nil {
			// Without a bound, no peer counts on this box being reset.
			r.unlessChanged(change, r.watchdog.Disarm)
		}
		r.retryLater()
		return failures.Err()
	})
}

// finish stops the duties, or waits for the guard to, and returns what is left.
func (r *Role) finish(plan resource.Plan, t Term, release resource.Release, tripped bool) (left resource.Failures, byGuard bool) {
	var extra []resource.Resource
	for _, f := range r.unstoppedNow() {
		if !release.Includes(f.Resource.Name()) {
			extra = append(extra, f.Resource)
		}
	}
	extra = r.withStrays(extra, plan, t)
	if !tripped {
		return release.Finish(r.open, extra...), false
	}
	report, err := r.guard.Reset(r.open)
	if err != nil {
		if errors.Is(err, guard.ErrStuck) {
			r.log.Error("The guard did not finish releasing the role, so the agent does it.")
		}
		return release.Finish(r.open, extra...), false
	}
	for _, duty := range extra {
		if err := duty.Stop(r.open); err != nil {
			left = append(left, resource.Failure{Resource: duty, Err: err})
		}
	}
	list := r.means.List(plan, t)
	failures := report.Failures(list)
	r.units.stoppedByGuard(plan.Units, failures)
	return append(left, r.keeper.StoppedByGuard(list, failures)...), true
}

// settle notes that everything has stopped, unless the role has changed since.
func (r *Role) settle(change uint64) {
	r.unlessChanged(change, func() {
		r.watchdog.Disarm()
		r.marker.Set(marker.Released)
	})
}

// StopDuties stops the units, and the resources that it finds running, on a box that
// has settled as standby without ever holding the role. It runs no hook, and does nothing on the active.
func (r *Role) StopDuties() {
	r.inKernelQueue(r.complain, func() {
		if r.phase < taken {
			r.phase = standby
			r.retry(r.list().Only(func(name resource.Name) bool { return name != resource.Hooks }).Duties...)
		}
	})
}

// Fence runs the fence command against a peer and reports Fenced. It waits for
// no hook. Without a command there is nothing to do, and it succeeds.
func (r *Role) Fence(ctx context.Context, peer string, t Term) {
	report := r.reporter(Fenced, t)
	r.inKernelQueue(report, func() {
		hook := r.cfg.plan().Hook(resource.Fence, r.cfg.Fence, hooks.Standby, t)
		hook.Vars.Peer = peer
		if !r.fences.add(queueLimit, func() {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			defer context.AfterFunc(r.open, cancel)()
			report(r.record(subject(hook.Name), hook.Run(ctx, r.means.Logger)))
		}) {
			report(ErrBusy)
		}
	})
}
