package role

import (
	"context"
	"errors"

	"github.com/regent/regent/internal/role/duty"
	"github.com/regent/regent/internal/role/hooks"
)

// Drop removes the addresses, whatever hook is running, and reports Dropped.
// Then it runs on_standby, stops the units, and reports Released. If the guard
// has tripped, it waits for the guard to do these instead.
//
// It cancels before_active, and those steps of a promotion that have not begun.
func (r *Role) Release(t Term) {
	r.mu.Lock()
	r.endTerm()
	r.term, r.endTerm = context.WithCancel(r.life)
	r.mu.Unlock()
	if !r.kernel.add(laneLimit+reserve, func() { r.drop(t) }) {
		// Only Drops fill the reserve, so one is waiting behind the last Take.
		r.complain(ErrBusy)
	}
}

func (r *Role) drop(t Term) {
	err := r.addresses.Drop()
	r.releases.Add(1)
	r.guard.Linger()
	r.reporter(Dropped, t)(err)
	r.standing = standby
	r.watchdog.Disarm()

	units, hook := r.cfg.Units, r.hook(duty.OnStandby, r.cfg.Hooks.OnStandby, hooks.Standby, t)
	tripped := r.guard.Tripped()
	released := func(err error) {
		// When the agent is closing down, the guard has to finish the job.
		if r.releases.Add(-1) == 0 && r.life.Err() == nil {
			r.guard.Release()
		}
		r.reporter(Released, t)(err)
	}
	r.inDutyLane(laneLimit+reserve, tripped || len(units)+len(hook.Argv) > 0, released, func() error {
		if tripped {
			if done, err := r.guard.Reset(r.life); done {
				return err
			}
			r.log.Error("The guard did not finish demoting, so the agent does it.")
		}
		return errors.Join(r.runHook(r.life, hook), r.performer.StopUnits(r.life, units))
	})
}

// StopUnits stops the units of a box that has settled as standby without ever
// holding the role. It runs no hook, and does nothing on the active.
func (r *Role) StopUnits() {
	r.inKernelLane(r.complain, func() {
		if r.standing != active {
			r.standing = standby
			r.queueStop(r.cfg.Units)
		}
	})
}

func (r *Role) queueStop(units []string) {
	r.inDutyLane(laneLimit, len(units) > 0, r.complainIfBusy, func() error { return r.performer.StopUnits(r.life, units) })
}

// Fence runs the fence command against a peer and reports Fenced. It waits for
// no hook. Without a command there is nothing to do, and it succeeds.
func (r *Role) Fence(peer string, t Term) {
	report := r.reporter(Fenced, t)
	r.inKernelLane(report, func() {
		hook := r.hook(duty.Fence, r.cfg.Fence, hooks.Standby, t)
		hook.Vars.Peer = peer
		if !r.fences.add(laneLimit, func() { report(r.record(subject(hook.Name), r.performer.Run(r.life, hook))) }) {
			report(ErrBusy)
		}
	})
}
