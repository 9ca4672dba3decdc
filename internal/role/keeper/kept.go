package keeper

import (
	"context"
	"errors"
	"fmt"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/recovery"
	"github.com/regent/regent/internal/role/resource"
)

// kept is a script whose starts and stops heed what the keeper knows.
type kept struct {
	resource.Script
	keeper *Keeper
	entry  *entry
}

// Keep is for [resource.Means.Keep].
func (k *Keeper) Keep(s resource.Script) resource.Resource { return kept{s, k, k.entry(s.Spec)} }

func (r kept) known() entry         { return r.keeper.read(r.entry) }
func (r kept) update(change func()) { r.keeper.update(r.entry, change) }

// Start starts the resource, and monitors it until ctx ends. One that is started
// already, by this agent or the last, is left alone unless it must be replaced.
func (r kept) Start(ctx context.Context) error {
	was, e := r.known(), r.entry
	was.unwatch()
	if was.started && was.spec.Same(r.Spec) && (was.failure == "" || r.keeper.vetoed.Load()) {
		r.update(func() {
			if e.spec, e.term = r.Spec, ctx; !r.Spec.Monitored() {
				e.State, e.failure, e.problem = Running, "", ""
			}
		})
		r.watch(ctx, 0)
		return nil
	}
	r.update(func() { e.record, e.failure = recovery.Record{}, "" })
	// What a release failed to stop is simply wanted again.
	if was.mayRun && (!was.spec.Same(r.Spec) || was.State == Failed && !was.stuck) {
		if err := r.Stop(ctx); err != nil {
			return err
		}
	}
	err := r.start(ctx)
	r.watch(ctx, r.Spec.Interval)
	return err
}

func (r kept) start(ctx context.Context) error {
	e, mayHaveRun := r.entry, r.known().mayRun
	r.update(func() { e.State, e.spec, e.term, e.mayRun, e.stuck, e.problem = Starting, r.Spec, ctx, true, false, "" })
	err := r.Script.Start(ctx)
	r.update(func() {
		if err == nil {
			e.State, e.started = Running, true
			return
		}
		e.fail(err)
		// Its stop would be declined too, and a slip in a parameter would have this box fenced.
		if failure, ok := errors.AsType[*resource.ActionError](err); ok && failure.Declined {
			e.mayRun = mayHaveRun
		}
	})
	return err
}

// Stop stops what this agent or the last may have started. Anything else is
// stopped only if a probe finds it, and both together get one timeout.
func (r kept) Stop(ctx context.Context) error {
	was, e, script := r.known(), r.entry, r.Script
	was.unwatch()
	switch {
	case !was.mayRun:
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, r.Spec.Timeout, fmt.Errorf("%w after %s", hooks.ErrTimeout, r.Spec.Timeout))
		defer cancel()
		if found, err := r.probe(ctx); !found {
			return err
		}
	case was.spec.Same(r.Spec):
	case was.stuck && !r.Spec.IsOCF(): // The reload may have been to mend the command.
	default:
		script.Spec = was.spec // The new settings would stop something else.
	}
	r.update(func() { e.State, e.started, e.problem = Stopping, false, "" })
	err := script.Stop(ctx)
	r.update(func() { e.stopped(err) })
	return err
}

func (e *entry) stopped(err error) {
	e.started, e.mayRun, e.stuck = false, err != nil, err != nil
	if e.term.Err() != nil {
		e.failure = ""
	}
	if err != nil {
		e.fail(err)
	} else {
		e.State = Stopped
	}
}

// probe reports whether a resource that we have not started needs a stop.
func (r kept) probe(ctx context.Context) (found bool, err error) {
	e, failure := r.entry, &resource.ActionError{Absent: true}
	if r.Spec.Monitored() {
		failure = r.Spec.Look(ctx, resource.Probe)
	}
	if failure != nil && (errors.Is(failure, context.Canceled) || ctx.Err() != nil && !failure.Absent && failure.Declined) {
		return false, failure // It was interrupted, or its time was up before it began.
	}
	found = failure == nil || !failure.Absent && !failure.Declined
	r.update(func() {
		e.spec, e.mayRun, e.term, e.failure, e.problem = r.Spec, found, context.Background(), "", ""
		switch {
		case failure == nil:
		case failure.Absent:
			e.State = Stopped
		case failure.Declined:
			e.State, e.problem = Unknown, failure.Error()
			e.note(failure)
		default:
			e.note(failure)
		}
	})
	if failure == nil {
		r.log().Warn(fmt.Sprintf("Resource %s is found running where it must not, and is being stopped.", r.Spec.Name))
	} else if !failure.Absent {
		r.log().Warn(fmt.Sprintf("It is not known whether resource %s runs here: %s", r.Spec.Name, failure.Reason))
	}
	return found, nil
}

// StoppedByGuard takes the outcome of the guard's release of the listed duties,
// and returns it with whatever the guard could not know to stop.
func (k *Keeper) StoppedByGuard(list resource.List, failures resource.Failures) resource.Failures {
	for _, duty := range list.Duties {
		r, ok := duty.(kept)
		if !ok {
			continue
		}
		was, err := r.known(), failures.Of(r.Name())
		was.unwatch()
		if err == nil && was.mayRun && !was.spec.Same(r.Spec) {
			err = fmt.Errorf("%s may still run as it was configured before the reload", r.Name())
			failures = append(failures, resource.Failure{Resource: r, Err: err})
		}
		r.update(func() { r.entry.stopped(err) })
	}
	return failures
}
