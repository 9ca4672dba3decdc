// Package resource says what the role is made of, and takes and releases it.
//
// The role is an ordered list: the virtual addresses, the routes, and then the duties,
// which are the configured resources, the units and the hooks. The agent and its guard build that [List]
// from the same [Plan], so both release it in the same way.
//
// A new kind of resource is a file with a type that implements [Resource], its
// settings in [Plan], and its place in [Means.List].
package resource

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/route"
)

// Name tells a resource from the others of the role, also across a reload.
type Name string

// Resource is one part of the role. Start and Stop wait for the outcome, but
// not beyond the end of ctx. Both may be repeated, and Stop needs no Start.
type Resource interface {
	Name() Name
	Start(ctx context.Context) error
	Stop(ctx context.Context) error
	// Patience is the longest that it should take to stop.
	Patience() time.Duration
}

// Checker is a [Resource] that can tell whether it is running.
type Checker interface {
	Running(ctx context.Context) (bool, error)
}

// Killer is a [Resource] that can be stopped by force, even during its Stop.
type Killer interface {
	Kill(ctx context.Context) error
}

// Prerequisite is a [Resource] without which no later duty is started.
type Prerequisite interface {
	Prerequisite()
}

// Plan describes the role. It is plain data, which the agent hands to the guard.
type Plan struct {
	Node                string
	Port                uint16 // tells the routes and virtual MACs of this agent from those of another on the box
	Addresses           []address.Virtual
	Routes              []route.Route
	Resources           []Spec
	Units               []string
	OnActive, OnStandby []string
	AfterStandby        []string
	HooksAsRoot         bool
	HookTimeout         time.Duration
	// StopWithin bounds a release; 0 is no bound.
	StopWithin time.Duration
}

// list returns the plan's resources, to be asked about but not started or stopped.
func (p Plan) list() List { return new(Means).List(p, Term{}) }

// HasDuties tells whether the role is more than its addresses and routes.
func (p Plan) HasDuties() bool {
	return slices.ContainsFunc(p.list().Duties, func(duty Resource) bool {
		pair, isHooks := duty.(hookPair) // It is listed even if neither hook is configured.
		return !isHooks || pair.configured()
	})
}

// UsesRoot tells whether any of the role's commands runs as root.
func (p Plan) UsesRoot() bool {
	return p.HooksAsRoot || slices.ContainsFunc(p.Resources, func(s Spec) bool { return s.AsRoot })
}

// Patience is the longest that a release should take.
func (p Plan) Patience() time.Duration {
	const slack = time.Second / 2 // for the steps between the stops
	l := p.list()
	patience := l.Addresses.Patience() + l.Routes.Patience() + killPatience + slack
	for _, duty := range l.Duties {
		patience += duty.Patience()
	}
	return patience
}

// Term is the appointment that a start or a stop belongs to, as hooks are told of it.
type Term struct {
	Epoch  uint64
	Active string // who is, or is to be, active; empty if that is not known
	Reason string
}

// Runner is [hooks.Run], with whatever a process must do around it.
type Runner func(context.Context, hooks.Command) (hooks.Result, error)

// Means are how one process acts on the resources.
type Means struct {
	AddAddresses, RemoveAddresses func() error
	AddRoutes, RemoveRoutes       func() error
	Units                         UnitManager
	// Run runs the commands that start and stop duties.
	Run Runner
	// Keep, if set, puts a resource of the process's own in the place of each script.
	Keep   func(Script) Resource
	Logger *slog.Logger
}

// List returns the role's resources in the order in which they start.
func (m *Means) List(p Plan, t Term) List {
	l := List{Addresses: addresses{m, p.Addresses}, Routes: routes{m}, stopWithin: p.StopWithin}
	for _, spec := range p.Resources {
		l.Duties = append(l.Duties, m.Script(spec, p, t))
	}
	for _, name := range p.Units {
		l.Duties = append(l.Duties, unit{m, name})
	}
	l.Duties = append(l.Duties, hookPair{m, p, t})
	return l
}
