package role

import (
	"github.com/regent/regent/internal/role/keeper"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
)

// Resources returns what is known of the configured resources, for reading and
// for [keeper.Keeper.SetVetoed].
func (r *Role) Resources() *keeper.Keeper { return r.keeper }

func (r *Role) newKeeper(left marker.Note) *keeper.Keeper {
	return keeper.New(keeper.Config{
		Specs: r.cfg.Resources, Inherited: left.Resources, Unsettled: left.Unsettled, Leftover: left.State != marker.Released, Logger: r.log,
		InTurn: r.inTurn, Lost: r.guard.Tripped, Recovered: r.recovered, Remember: r.remember,
		Changed: func() { r.notify(Event{Kind: ResourceFailureChanged}) },
	})
}

func (r *Role) remember(started, unsettled []resource.Spec) {
	r.marker.Change(func(n *marker.Note) { n.Resources, n.Unsettled = started, unsettled })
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
