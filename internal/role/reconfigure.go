package role

import (
	"errors"
	"fmt"
	"slices"

	"github.com/regent/regent/internal/role/duty"
)

// reconfiguration is the subject of a Reconfigure that failed.
const reconfiguration subject = "(reconfiguration)"

// Reconfigure applies new settings without moving the role or running a hook.
// The active adds and removes addresses, and starts and stops units, to match;
// a standby stops new units. A failure shows in Problems.
func (r *Role) Reconfigure(cfg Config) {
	r.mu.Lock()
	r.hasPrepare = len(cfg.Hooks.BeforeActive) > 0
	term := r.term
	r.mu.Unlock()
	r.inKernelLane(r.complain, func() {
		old := r.cfg
		r.cfg = cfg
		r.complain(r.record(reconfiguration, r.moveAddresses(old)))

		added, removed := without(cfg.Units, old.Units), without(old.Units, cfg.Units)
		switch r.standing {
		case active:
			r.watchdog.Arm(cfg.WatchdogDevice)
			r.queueStop(removed)
			r.inDutyLane(laneLimit, len(added) > 0, r.complainIfBusy, func() error { return r.startUnits(term, added) })
		case standby:
			r.queueStop(added)
		case undecided:
		}
		r.inDutyLane(laneLimit, false, r.complainIfBusy, func() error {
			r.forget(removed)
			return nil
		})
	})
}

// moveAddresses goes from the old addresses to the configured ones. The guard
// knows of each for as long as it may be there.
func (r *Role) moveAddresses(old Config) error {
	both := r.orders()
	both.Addresses = slices.Concat(old.Addresses, without(r.cfg.Addresses, old.Addresses))
	err := r.guard.Instruct(both)
	if err == nil {
		err = errors.Join(r.addresses.Reconfigure(r.cfg.Addresses), r.addresses.SetRefresh(r.cfg.AnnounceRefresh))
	}
	if err != nil {
		r.cfg.Addresses = both.Addresses
		return fmt.Errorf("the new virtual addresses are not in full effect; reload again once this is mended: %w", err)
	}
	return r.guard.Instruct(r.orders())
}

// forget clears the problems of units that are no longer configured, and of
// hooks, which the operator may have mended but cannot run at will.
func (r *Role) forget(units []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, unit := range units {
		delete(r.faults, subject(unit))
	}
	for _, name := range []duty.Name{duty.BeforeActive, duty.OnActive, duty.OnStandby, duty.Fence} {
		delete(r.faults, subject(name))
	}
}

func without[T comparable](all, unwanted []T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return slices.Contains(unwanted, v) })
}
