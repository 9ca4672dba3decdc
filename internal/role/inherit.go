package role

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

// The file may be edited between one agent and the next. So the marker lists what
// may be on the box, and a stray, which is what the file no longer has, is removed
// or stopped. Package route keeps such a list of its own.

const (
	markerFile     subject = "(marker)"
	strayAddresses subject = "(stray addresses)"
)

// Leftover tells whether an earlier agent on this boot left duties that may
// still run: it was killed along with its guard, failed to stop them, or parked
// them. Unless they are adopted, a Release is due. The answer never changes.
func (r *Role) Leftover() bool { return r.found.State != marker.Released }

// HadStrayAddresses tells whether New found an address of the last agent that is
// no longer configured. The answer never changes.
func (r *Role) HadStrayAddresses() bool { return r.hadStrays }

func (r *Role) marked(err error) {
	r.mu.Lock()
	_, known := r.faults[markerFile]
	r.mu.Unlock()
	if err != nil {
		err = fmt.Errorf("the next agent may not know what to stop; make room in state_dir, or mend its disk: %w", err)
	}
	if r.record(markerFile, err) != nil && !known {
		r.log.Error(oneLine(err))
	}
}

// removeStrayAddresses reports whether there were any. What fails is tried again
// by a reload, and by the next agent.
func (r *Role) removeStrayAddresses() (found bool) {
	found, err := r.addresses.RemoveStrays(r.strays, r.straysPort)
	if err == nil {
		r.strays = nil
	} else {
		err = fmt.Errorf("a virtual address that is no longer configured may still be there; reload once this is mended: %w", err)
	}
	r.complain(r.record(strayAddresses, err))
	return found
}

func (r *Role) rememberAddresses(addresses []address.Virtual) {
	all := slices.Concat(addresses, without(r.strays, addresses))
	r.marker.Change(func(n *marker.Note) {
		if n.Addresses = all; len(r.strays) == 0 {
			n.Port = r.cfg.Port
		}
	})
}

// parkedAddresses returns those that the last agent had. The first release left no list.
func (r *Role) parkedAddresses() []address.Virtual {
	if len(r.found.Addresses) == 0 {
		return r.cfg.Addresses
	}
	return r.found.Addresses
}

// withStrays adds to some duties the resources and units that may be running and
// that the plan no longer has.
func (r *Role) withStrays(duties []resource.Resource, plan resource.Plan, t Term) []resource.Resource {
	strays := r.strayDuties(plan)
	if len(strays.Resources)+len(strays.Units) == 0 {
		return duties
	}
	for _, stray := range r.means.List(strays, t).Duties {
		isThis := func(duty resource.Resource) bool { return duty.Name() == stray.Name() }
		if stray.Name() != resource.Hooks && !slices.ContainsFunc(duties, isThis) {
			duties = append(duties, stray)
		}
	}
	return duties
}

// strayDuties returns the plan with the strays in the place of its resources and units.
func (r *Role) strayDuties(plan resource.Plan) resource.Plan {
	if r.keeper == nil { // New has yet to read the marker.
		return resource.Plan{}
	}
	planned := plan.Resources
	plan.Resources = slices.DeleteFunc(r.keeper.Strays(), func(stray resource.Spec) bool {
		return slices.ContainsFunc(planned, func(s resource.Spec) bool { return s.Name == stray.Name })
	})
	plan.Units = without(r.units.mayRun(), plan.Units)
	return plan
}

// notedUnits is a unit manager that keeps the marker's list of the units that may be running.
type notedUnits struct {
	resource.UnitManager
	marker *marker.Writer

	mu    sync.Mutex
	names []string // replaced, never changed
}

func (u *notedUnits) Start(ctx context.Context, name string) error {
	u.change(func(names []string) []string { return slices.Concat(names, without([]string{name}, names)) })
	return u.UnitManager.Start(ctx, name)
}

func (u *notedUnits) Stop(ctx context.Context, name string) error {
	return u.ended(name, u.UnitManager.Stop(ctx, name))
}

func (u *notedUnits) Kill(ctx context.Context, name string) error {
	return u.ended(name, u.UnitManager.Kill(ctx, name))
}

func (u *notedUnits) ended(name string, err error) error {
	if err == nil {
		u.change(func(names []string) []string { return without(names, []string{name}) })
	}
	return err
}

// stoppedByGuard takes the outcome of the guard's stop of these units.
func (u *notedUnits) stoppedByGuard(names []string, failures resource.Failures) {
	for _, name := range names {
		_ = u.ended(name, failures.Of(resource.UnitName(name)))
	}
}

func (u *notedUnits) change(edit func([]string) []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.names = edit(u.names)
	u.marker.Change(func(n *marker.Note) { n.Units = u.names })
}

func (u *notedUnits) mayRun() []string {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.names
}
