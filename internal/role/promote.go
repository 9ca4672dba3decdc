package role

import (
	"context"
	"errors"

	"github.com/regent/regent/internal/role/duty"
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/hooks"
)

// Prepare runs before_active, after any hook that is under way, and reports Prepared.
func (r *Role) Prepare(t Term) {
	r.mu.Lock()
	term, hasHook := r.term, r.hasPrepare
	r.mu.Unlock()
	report := r.reporter(Prepared, t)
	if !hasHook && r.kernel.isIdle() && r.duties.isIdle() {
		report(nil)
		return
	}
	r.inKernelLane(report, func() {
		hook := r.hook(duty.BeforeActive, r.cfg.Hooks.BeforeActive, hooks.Active, t)
		r.inDutyLane(laneLimit, len(hook.Argv) > 0, report, func() error {
			return overtaken(term, r.runHook(term, hook))
		})
	})
}

// Take arms the guard, adds and announces the addresses, and reports Taken.
// If that worked it starts the units, runs on_active, and reports Started.
// Call Hold first.
func (r *Role) Take(t Term, farewell guard.Farewell) { r.assume(t, farewell, true) }

// Adopt is Take for a parked role: the addresses stay without a gap, and no
// hook runs. Any address or unit that is missing is brought up.
func (r *Role) Adopt(t Term, farewell guard.Farewell) { r.assume(t, farewell, false) }

// Reappoint is Take for a new epoch of a role that is held: it announces the
// addresses and runs on_active again.
func (r *Role) Reappoint(t Term, farewell guard.Farewell) { r.assume(t, farewell, true) }

// SetFarewell replaces the farewell of the role that is held, as when the key
// or the peers have changed.
func (r *Role) SetFarewell(farewell guard.Farewell) {
	r.inKernelLane(r.complain, func() {
		r.farewell = farewell
		r.complain(r.guard.Instruct(r.orders()))
	})
}

// Announce announces the addresses again, if they are held.
func (r *Role) Announce() {
	r.inKernelLane(r.complain, func() { r.complain(r.addresses.Announce()) })
}

func (r *Role) assume(t Term, farewell guard.Farewell, withHook bool) {
	r.mu.Lock()
	term := r.term
	r.mu.Unlock()
	taken := r.reporter(Taken, t)
	r.inKernelLane(taken, func() {
		if term.Err() != nil {
			taken(ErrCancelled)
			return
		}
		r.tenure, r.farewell = t, farewell
		err := r.take()
		taken(err)
		r.taken, r.withHook = err == nil, withHook
	})
}

// Start starts the duties of the role that was taken, and reports Started.
func (r *Role) Start(t Term) {
	r.mu.Lock()
	term := r.term
	r.mu.Unlock()
	r.inKernelLane(r.reporter(Started, t), func() {
		if !r.taken || term.Err() != nil {
			r.reporter(Started, t)(ErrCancelled)
			return
		}
		r.promote(term, t, r.withHook)
	})
}

// take is the fast path of a failover.
func (r *Role) take() error {
	if err := r.guard.Instruct(r.orders()); err != nil {
		return err
	}
	if err := r.guard.Arm(); err != nil {
		return err
	}
	err := r.addresses.Take()
	if err != nil && r.standing != active {
		// Nothing has begun that the guard would have to undo.
		err = errors.Join(err, r.guard.Disarm())
	}
	return err
}

func (r *Role) promote(term context.Context, t Term, withHook bool) {
	// The units of a role that is held are running already.
	var units []string
	if r.standing != active {
		units = r.cfg.Units
	}
	r.standing = active
	r.watchdog.Arm(r.cfg.WatchdogDevice)
	hook := r.hook(duty.OnActive, r.cfg.Hooks.OnActive, hooks.Active, t)
	if !withHook {
		hook.Argv = nil
	}
	r.inDutyLane(laneLimit, len(units)+len(hook.Argv) > 0, r.reporter(Started, t), func() error {
		err := r.startUnits(term, units)
		if term.Err() != nil {
			return ErrCancelled
		}
		// Once begun, on_active is left to finish: on_standby follows it.
		return errors.Join(err, r.runHook(r.life, hook))
	})
}

// startUnits starts none once the role has been lost.
func (r *Role) startUnits(term context.Context, units []string) error {
	var failures []error
	for _, unit := range units {
		if r.guard.Tripped() {
			return guard.ErrTripped
		}
		err := r.performer.StartUnit(term, unit)
		if r.guard.Tripped() {
			// The start may have come after the guard's stop.
			err = errors.Join(guard.ErrTripped, r.performer.StopUnits(r.life, []string{unit}))
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// overtaken replaces the outcome of a step that a Drop has made pointless.
func overtaken(term context.Context, err error) error {
	if term.Err() != nil {
		return ErrCancelled
	}
	return err
}
