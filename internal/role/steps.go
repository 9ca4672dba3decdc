package role

import (
	"context"
	"fmt"

	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/resource"
)

// reporter returns the function that reports one step's outcome.
func (r *Role) reporter(kind Kind, t Term) func(error) {
	return func(err error) { r.notify(Event{Kind: kind, Epoch: t.Epoch, Err: err}) }
}

// complain reports the failure of a step that has no event.
func (r *Role) complain(err error) {
	if err != nil && r.open.Err() == nil {
		r.log.Error("A step of the role failed: " + err.Error())
	}
}

// inKernelQueue queues a job, or reports that it cannot.
func (r *Role) inKernelQueue(report func(error), job func()) {
	if !r.kernel.add(queueLimit, job) {
		report(ErrBusy)
	}
}

// inDutyQueue, called from the kernel queue, runs a step after those before it
// and reports its outcome. A step that is not slow and has nothing to wait for
// runs on the spot, which saves a failover without hooks a goroutine.
func (r *Role) inDutyQueue(limit int, slow bool, report func(error), step func() error) {
	if !slow && r.duties.isIdle() {
		report(step())
	} else if !r.duties.add(limit, func() { report(step()) }) {
		report(ErrBusy)
	}
}

// errLeftToGuard counts as a cancellation, since it is no fault of the command.
var errLeftToGuard = fmt.Errorf("%w: %w", context.Canceled, guard.ErrTripped)

// run runs a command where the guard can end it, and none beside the guard's own.
func (r *Role) run(ctx context.Context, c hooks.Command) (hooks.Result, error) {
	if r.guard.Tripped() {
		return hooks.Result{Status: -1}, errLeftToGuard
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.Started = func(group int) {
		r.guard.SetHook(group)
		if r.guard.Tripped() {
			cancel()
		}
	}
	result, err := hooks.Run(ctx, c)
	if r.guard.SetHook(0); r.guard.Tripped() {
		result.Status, err = -1, errLeftToGuard
	}
	return result, err
}

// beginChange, called from the kernel queue, numbers a take or a release.
func (r *Role) beginChange() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.change++
	return r.change
}

// unlessChanged calls f, which must not block, unless the role has been taken
// or released again. The duty queue can lag behind the kernel queue.
func (r *Role) unlessChanged(change uint64, f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.change == change {
		f()
	}
}

// list returns the resources of the current term.
func (r *Role) list() resource.List { return r.means.List(r.cfg.plan(), r.term) }
