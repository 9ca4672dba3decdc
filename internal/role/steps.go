package role

import (
	"context"
	"errors"

	"github.com/regent/regent/internal/role/duty"
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/hooks"
)

// reporter returns the function that reports one step's outcome.
func (r *Role) reporter(kind Kind, t Term) func(error) {
	return func(err error) { r.notify(Event{Kind: kind, Epoch: t.Epoch, Err: err}) }
}

// complain reports the failure of a step that has no event.
func (r *Role) complain(err error) {
	if err != nil && r.life.Err() == nil {
		r.log.Error("A step of the role failed: " + err.Error())
	}
}

// complainIfBusy is complain for a step that logs its own failures.
func (r *Role) complainIfBusy(err error) {
	if errors.Is(err, ErrBusy) {
		r.complain(err)
	}
}

// inKernelLane queues a job, or reports that it cannot.
func (r *Role) inKernelLane(report func(error), job func()) {
	if !r.kernel.add(laneLimit, job) {
		report(ErrBusy)
	}
}

// inDutyLane, called from the kernel lane, runs a step after those before it
// and reports its outcome. A step that is not slow and has nothing to wait for
// runs on the spot, which saves a failover without hooks a goroutine.
func (r *Role) inDutyLane(limit int, slow bool, report func(error), step func() error) {
	if !slow && r.duties.isIdle() {
		report(step())
	} else if !r.duties.add(limit, func() { report(step()) }) {
		report(ErrBusy)
	}
}

func (r *Role) hook(name duty.Name, argv []string, as hooks.Role, t Term) duty.Hook {
	return duty.Hook{
		Name: name, Argv: argv, Timeout: r.cfg.HookTimeout,
		Vars: hooks.Vars{Node: r.node, Role: as, Active: t.Active, Epoch: t.Epoch, Reason: t.Reason},
	}
}

// runHook runs a hook where the guard can end it, and none beside the guard's own.
func (r *Role) runHook(ctx context.Context, hook duty.Hook) error {
	if len(hook.Argv) == 0 {
		return nil
	}
	if r.guard.Tripped() {
		return guard.ErrTripped
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	hook.Running = func(group int) {
		r.guard.SetHook(group)
		if r.guard.Tripped() {
			cancel()
		}
	}
	err := r.performer.Run(ctx, hook)
	if r.guard.Tripped() {
		return guard.ErrTripped
	}
	return r.record(subject(hook.Name), err)
}
