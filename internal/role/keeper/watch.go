package keeper

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/regent/regent/internal/role/recovery"
	"github.com/regent/regent/internal/role/resource"
)

func (r kept) log() *slog.Logger { return r.keeper.cfg.Logger.With("resource", r.Spec.Name) }

// watch monitors the resource, first after a pause, until the term ends or it
// is unwatched.
func (r kept) watch(term context.Context, pause time.Duration) {
	if !r.Spec.Monitored() || term.Err() != nil {
		return
	}
	ctx, cancel := context.WithCancel(term)
	ended := make(chan struct{})
	r.update(func() {
		r.entry.unwatch = func() {
			cancel()
			<-ended
		}
	})
	go func() {
		defer close(ended)
		timer := time.NewTimer(pause)
		defer timer.Stop()
		var lifted <-chan struct{} // set while a veto keeps it from being restarted
		for ; ; timer.Reset(r.Spec.Interval) {
			select {
			case <-ctx.Done():
				return
			case <-timer.C:
			case <-lifted:
			}
			if lifted = r.keeper.lifted.Next(); r.monitor(ctx) != recovery.Spare {
				lifted = nil
			}
		}
	}()
}

// monitor runs one monitor, and acts on its result.
func (r kept) monitor(ctx context.Context) (verdict recovery.Verdict) {
	k, e, was := r.keeper, r.entry, r.known()
	// A result counts as under a veto if either end of the run was.
	vetoed := k.vetoed.Load()
	failure := r.Spec.Look(ctx, resource.Monitor)
	if ctx.Err() != nil || k.cfg.Lost() {
		return recovery.Well
	}
	if !was.started {
		if failure == nil {
			r.inTurn(ctx, r.foundRunning)
		}
		return recovery.Well // The failure of its start says more, and stands.
	}
	r.update(func() {
		verdict = e.record.Judge(failure == nil, vetoed || k.vetoed.Load())
		if e.failure, e.problem = "", ""; failure == nil {
			e.State = Running
			return
		}
		switch e.fail(failure); verdict {
		case recovery.Spare:
			e.problem = failure.Error() + "; it is not restarted while a veto is held"
		case recovery.GiveUp:
			e.failure = failure.Error() + "; a restart did not help"
		case recovery.Restart, recovery.Well:
		}
	})
	r.logChange(was, r.known())
	if verdict == recovery.Restart {
		r.log().Warn(fmt.Sprintf("Resource %s fails its monitor, and is being restarted: %s", r.Spec.Name, failure.Reason))
		r.inTurn(ctx, r.restart)
	}
	return verdict
}

func (r kept) logChange(was, now entry) {
	switch {
	case now.failure != "" && was.failure == "":
		r.log().Error(now.failure)
	case now.problem != "" && was.problem == "":
		r.log().Warn(now.problem)
	case now.State == Running && was.State == Failed:
		r.log().Info(fmt.Sprintf("Resource %s passes its monitor again.", r.Spec.Name))
	case now.State == Running && was.State == Unknown:
		r.log().Info(fmt.Sprintf("Resource %s is running, and is adopted.", r.Spec.Name))
	}
}

// inTurn runs a job among the starts and stops, unless one of those has ended
// the watch by then. The job may end the watch itself.
func (r kept) inTurn(ctx context.Context, job func()) {
	select {
	case <-ctx.Done():
	case <-r.keeper.cfg.InTurn(func() {
		if ctx.Err() == nil && !r.keeper.cfg.Lost() {
			job()
		}
	}):
	}
}

// foundRunning takes note that somebody has started what we could not.
func (r kept) foundRunning() {
	e := r.entry
	r.update(func() { e.State, e.mayRun, e.started, e.stuck, e.failure = Running, true, true, false, "" })
	r.log().Info(fmt.Sprintf("Resource %s is running after all.", r.Spec.Name))
	r.keeper.cfg.Recovered(r.Name())
}

func (r kept) restart() {
	if r.keeper.vetoed.Load() {
		return
	}
	e, term := r.entry, r.known().term
	r.update(func() {
		e.record.Restarted()
		e.Restarts++
	})
	err := r.Stop(term)
	if err == nil {
		err = r.start(term)
	}
	if err != nil && term.Err() == nil && !r.keeper.cfg.Lost() {
		r.update(func() { e.failure = "a restart did not help: " + err.Error() })
	}
	r.watch(term, r.Spec.Interval)
}
