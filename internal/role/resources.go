package role

import (
	"encoding/json"
	"slices"

	"github.com/regent/regent/internal/role/keeper"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

// Resources returns what is known of the configured resources, for reading and
// for [keeper.Keeper.SetVetoed].
func (r *Role) Resources() *keeper.Keeper { return r.keeper }

func (r *Role) newKeeper(left marker.Note) *keeper.Keeper {
	var inherited []resource.Spec
	if json.Unmarshal(left.Resources, &inherited) != nil {
		inherited = nil // None was started. If some were, starting them again does no harm.
	}
	return keeper.New(keeper.Config{
		Specs: r.cfg.Resources, Inherited: inherited, Leftover: left.State != marker.Released, Logger: r.log,
		InTurn: r.inTurn, Lost: r.guard.Tripped, Recovered: r.recovered, Remember: r.remember,
		Changed: func() { r.notify(Event{Kind: ResourceFailureChanged}) },
	})
}

func (r *Role) remember(started []resource.Spec) {
	encoded, _ := json.Marshal(started) // A spec holds only strings and numbers.
	r.marker.SetResources(encoded)
}

// inTurn runs a job in the duty queue. It may be called from anywhere.
func (r *Role) inTurn(job func()) <-chan struct{} {
	done := make(chan struct{})
	report := func(error) { close(done) }
	r.inKernelQueue(report, func() {
		r.inDutyQueue(queueLimit, true, report, func() error {
			job()
			return nil
		})
	})
	return done
}

// recovered starts the duties that a failed start has held back.
func (r *Role) recovered(name resource.Name) {
	r.forgetStarts(func(failed resource.Name) bool { return failed == name })
	r.inKernelQueue(r.complain, func() {
		if r.phase == started {
			r.queueStart(r.held, r.list(), func(resource.Name) bool { return false }, func(error) {})
		}
	})
}

// withStrays adds to some duties the resources that may be running and that
// the configuration no longer has, as after a restart with a changed file.
func (r *Role) withStrays(duties []resource.Resource, plan resource.Plan, t Term) []resource.Resource {
	for _, spec := range r.keeper.Strays() {
		isThis := func(duty resource.Resource) bool { return duty.Name() == spec.ResourceName() }
		planned := slices.ContainsFunc(plan.Resources, func(s resource.Spec) bool { return s.Name == spec.Name })
		if !planned && !slices.ContainsFunc(duties, isThis) {
			duties = append(duties, r.box.Script(spec, plan, t))
		}
	}
	return duties
}
