package role

import (
	"errors"
	"fmt"
	"slices"

	"github.com/regent/regent/internal/role/resource"
)

// reconfiguration is the subject of a Reconfigure that failed.
const reconfiguration subject = "(reconfiguration)"

// Reconfigure applies new settings without moving the role.
// The active adds and removes addresses, and starts and stops duties, to match;
// a standby stops new ones, and tries again at once what failed to stop. A
// failure shows in Problems.
func (r *Role) Reconfigure(cfg Config) {
	r.mu.Lock()
	r.hasPrepare = len(cfg.Hooks.BeforeActive) > 0
	r.mu.Unlock()
	r.inKernelQueue(r.complain, func() {
		old := r.cfg
		r.cfg = cfg
		r.keeper.Configure(cfg.Resources)
		if r.phase == undecided && len(r.strays) == 0 {
			r.strays, r.straysPort = old.Addresses, cfg.Port // They may be parked.
		}
		r.complain(r.record(reconfiguration, r.moveAddresses(old)))
		if len(r.strays) > 0 {
			r.removeStrayAddresses()
		}
		r.rememberAddresses(r.cfg.Addresses)

		before, after := r.means.List(old.plan(), r.term), r.list()
		added, removed := after.Without(before), before.Without(after)
		due := func(name resource.Name) bool { return added.Find(name) != nil || r.keeper.Due(name) }
		switch r.phase {
		case standby:
			r.retry(after.Only(due).Duties...)
		case taken, started:
			r.retry(removed.Duties...)
			if !old.plan().HasDuties() {
				r.mark()
			}
		case undecided:
		}
		r.inDutyQueue(queueLimit, false, r.complain, func() error {
			r.forgetStarts(func(name resource.Name) bool { return removed.Find(name) != nil })
			r.forgetHooks()
			return nil
		})
		if r.phase == started {
			r.queueStart(r.held, after, due, func(error) {}) // A failure is logged, and listed as a problem.
		}
	})
}

// moveAddresses goes from the old addresses and routes to the configured ones.
// The guard knows of each for as long as it may be there.
func (r *Role) moveAddresses(old Config) error {
	both := r.orders()
	both.Addresses = slices.Concat(old.Addresses, without(r.cfg.Addresses, old.Addresses))
	both.Routes = slices.Concat(old.Routes, without(r.cfg.Routes, old.Routes))
	r.rememberAddresses(both.Addresses)
	err := r.guard.Instruct(both)
	if err == nil {
		err = errors.Join(
			r.withoutOldRoutes(old), r.addresses.Reconfigure(r.cfg.Addresses),
			r.routes.Reconfigure(r.cfg.routeSettings()), r.addresses.SetRefresh(r.cfg.AnnounceRefresh),
		)
	}
	if err != nil {
		r.cfg.Addresses, r.cfg.Routes = both.Addresses, both.Routes
		return fmt.Errorf("the new virtual addresses and routes are not in full effect; reload again once this is mended: %w", err)
	}
	return r.guard.Instruct(r.orders())
}

// forgetHooks clears the problems of hooks that the operator may have mended
// but cannot run at will. on_standby is not among them: it is tried again.
func (r *Role) forgetHooks() {
	for _, name := range []resource.HookName{resource.BeforeActive, resource.OnActive, resource.AfterStandby, resource.OnFault, resource.Fence} {
		_ = r.record(subject(name), nil)
	}
}

func without[T comparable](all, unwanted []T) []T {
	set := make(map[T]bool, len(unwanted))
	for _, v := range unwanted {
		set[v] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(v T) bool { return set[v] })
}
