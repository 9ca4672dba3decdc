package role

import (
	"context"
	"errors"

	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

// Prepare runs before_active, after any release that is under way, and reports Prepared.
func (r *Role) Prepare(t Term) {
	r.mu.Lock()
	ctx, hasHook := r.untilRelease, r.hasPrepare
	r.mu.Unlock()
	report := r.reporter(Prepared, t)
	if !hasHook && r.kernel.isIdle() && r.duties.isIdle() {
		report(nil)
		return
	}
	r.inKernelQueue(report, func() {
		r.endRetry()
		hook := r.cfg.plan().Hook(resource.BeforeActive, r.cfg.Hooks.BeforeActive, hooks.Active, t)
		r.inDutyQueue(queueLimit, len(hook.Argv) > 0, report, func() error {
			if len(hook.Argv) == 0 {
				return r.overtaken(ctx, nil)
			}
			return r.overtaken(ctx, r.record(subject(hook.Name), hook.RunWith(ctx, r.run, r.means.Logger)))
		})
	})
}

// Take arms the guard, adds and announces the addresses, and reports Taken.
// Call Hold first. The duties wait for Start.
func (r *Role) Take(t Term, farewell guard.Farewell) { r.assume(t, farewell, true) }

// Adopt is Take for a parked role: the addresses stay without a gap. The Start
// that follows runs on_active only if the last agent did not see it through.
// An address that has gone meanwhile is repaired, like one that goes while it is held.
func (r *Role) Adopt(t Term, farewell guard.Farewell) {
	hookDue := r.found.State == marker.Taken
	if !hookDue {
		r.inKernelQueue(r.complain, func() { r.complain(r.addresses.Expect(r.parkedAddresses())) })
	}
	r.assume(t, farewell, hookDue)
}

// Reappoint is Take for a new epoch of a role that is held: it announces the
// addresses, and the Start that follows runs on_active again.
func (r *Role) Reappoint(t Term, farewell guard.Farewell) { r.assume(t, farewell, true) }

// SetFarewell replaces the farewell of the role that is held, as when the key
// or the peers have changed.
func (r *Role) SetFarewell(farewell guard.Farewell) {
	r.inKernelQueue(r.complain, func() {
		r.farewell = farewell
		r.complain(r.guard.Instruct(r.orders()))
	})
}

// Announce announces the addresses again, if they are held.
func (r *Role) Announce() {
	r.inKernelQueue(r.complain, func() { r.complain(r.addresses.Announce()) })
}

func (r *Role) assume(t Term, farewell guard.Farewell, hookDue bool) {
	ctx, report := r.startContext(), r.reporter(Taken, t)
	r.inKernelQueue(report, func() {
		if ctx.Err() != nil {
			report(ErrCancelled)
			return
		}
		r.term, r.farewell = t, farewell
		err := r.take(ctx)
		report(err)
		if err != nil {
			return
		}
		r.phase, r.hookDue, r.held = max(r.phase, taken), hookDue, ctx
		r.beginChange()
		r.watchdog.Arm(r.cfg.WatchdogDevice)
		r.mark()
		r.retry(r.withStrays(nil, r.cfg.plan(), r.releasedTerm)...)
	})
}

// take is the fast path of a failover. The orders come first all the same: a guard
// without this term's farewell would leave the peers to wait for their timeout.
func (r *Role) take(ctx context.Context) error {
	if err := r.guard.Instruct(r.orders()); err != nil {
		return err
	}
	if err := r.guard.Arm(); err != nil {
		return err
	}
	err := r.list().Take(ctx)
	if err != nil && r.phase < taken {
		// Nothing has begun that the guard would have to undo.
		err = errors.Join(err, r.guard.Disarm())
	}
	return err
}

// Start starts the duties of a role that has been taken, and reports Started.
// It may come at any time after Take, Adopt or Reappoint, or never.
func (r *Role) Start(t Term) {
	ctx, report := r.startContext(), r.reporter(Started, t)
	r.inKernelQueue(report, func() {
		if r.phase < taken || ctx.Err() != nil {
			report(ErrCancelled)
			return
		}
		first, hookDue := r.phase != started, r.hookDue
		r.phase, r.hookDue = started, false
		r.queueStart(ctx, r.means.List(r.cfg.plan(), t), func(name resource.Name) bool {
			if name == resource.Hooks {
				return hookDue
			}
			return first
		}, report)
	})
}

// queueStart, called from the kernel queue, has startDuties run in its turn.
func (r *Role) queueStart(ctx context.Context, all resource.List, due func(resource.Name) bool, report func(error)) {
	change, hasDuties, hookDue := r.change, r.cfg.plan().HasDuties(), r.hookDue
	r.inDutyQueue(queueLimit, hasDuties, report, func() error {
		if hasDuties {
			// No duty may run that the next agent would not know of.
			r.marker.Flush(ctx, markerLead)
		}
		err := r.startDuties(ctx, all, due)
		if hasDuties && !hookDue {
			r.markStarted(ctx, change)
		}
		return err
	})
}

// markStarted, called from the duty queue, notes that on_active has run to its end, if it has.
func (r *Role) markStarted(ctx context.Context, change uint64) {
	if !r.owed[resource.Hooks] && ctx.Err() == nil && !r.guard.Tripped() {
		r.unlessChanged(change, func() { r.marker.Set(marker.Started) })
	}
}

// startDuties starts the duties that are due, and those that were held back, as
// far as the first resource that has failed to start.
func (r *Role) startDuties(ctx context.Context, all resource.List, due func(resource.Name) bool) error {
	var next resource.List
	var blocked bool
	for _, duty := range all.Duties {
		name := duty.Name()
		if r.owed[name] = r.owed[name] || due(name); r.owed[name] && !blocked {
			next.Duties = append(next.Duties, duty)
		} else if _, needed := duty.(resource.Prerequisite); needed {
			blocked = blocked || r.failedToStart(name)
		}
	}
	return r.overtaken(ctx, next.Start(ctx, r.guard.Tripped, func(duty resource.Resource, err error) {
		if delete(r.owed, duty.Name()); duty.Name() == resource.Hooks {
			_ = r.record(subject(resource.OnActive), err)
		} else {
			r.noteStart(ctx, duty, err)
		}
	}))
}

// mark notes for the next agent that the role is held.
func (r *Role) mark() {
	switch {
	case !r.cfg.plan().HasDuties():
	case r.hookDue:
		r.marker.Set(marker.Taken)
	default:
		r.marker.Set(marker.Started)
	}
}

// startContext returns the context of a start, which the next Release ends.
func (r *Role) startContext() context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.untilRelease
}

// overtaken replaces the outcome of a step that a release has made pointless.
func (r *Role) overtaken(ctx context.Context, err error) error {
	switch {
	case ctx.Err() != nil:
		return ErrCancelled
	case r.guard.Tripped():
		return guard.ErrTripped
	}
	return err
}
