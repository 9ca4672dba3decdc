package driver

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/veto"
)

// RestartLimit is how long a restart may take before the role is fair game.
const RestartLimit = 10 * time.Second

// A Request is what an operator asks of the cluster. This file lists them all.
type Request interface{ request() }

// The requests. A For of zero means no expiry.
type (
	// AddVeto sets a veto, or replaces the one of that name.
	AddVeto struct {
		Name, Reason  string
		For           time.Duration
		AllowTakeover bool
	}
	// LiftVeto removes a veto.
	LiftVeto struct{ Name string }
	// SetFeature sets a feature flag.
	SetFeature struct {
		Feature election.Feature
		On      bool
	}
	// Rig rigs elections for a supervisor.
	Rig struct {
		Node  string
		For   time.Duration
		Force bool
	}
	// ClearRig clears the rig.
	ClearRig struct{}
	// Switchover moves the role once, to Node or else to the best standby.
	Switchover struct {
		Node  string
		Force bool
	}
	// Allow says whether a supervisor may lead.
	Allow struct {
		Node           string
		Allowed, Force bool
	}
	// Recover declares the majority gone.
	Recover struct{}
	// PrepareRestart sets the veto under which an active parks the role for a restart.
	PrepareRestart struct{}
)

// plan takes a command through the gate.
func (d *Driver) plan(c *Command) (election.Plan, error) {
	until := func(term time.Duration) time.Time {
		if term == 0 {
			return time.Time{}
		}
		return d.now.Add(term)
	}
	switch m, self := d.machine, d.cfg.Self; r := c.Request.(type) {
	case AddVeto:
		return m.PlanVeto(veto.Veto{Name: r.Name, Reason: r.Reason, By: c.By, Since: d.now, Until: until(r.For), AllowTakeover: r.AllowTakeover})
	case LiftVeto:
		return m.PlanLift(r.Name, c.By)
	case SetFeature:
		return m.PlanFeature(r.Feature, r.On, c.By)
	case Rig:
		return m.PlanRig(election.Rig{Node: r.Node, By: c.By, Since: d.now, Until: until(r.For)}, r.Force)
	case ClearRig:
		return m.PlanClearRig(c.By)
	case Switchover:
		return m.PlanSwitchover(r.Node, r.Force, c.By)
	case Allow:
		return m.PlanAllow(r.Node, r.Allowed, r.Force, c.By)
	case Recover:
		return m.PlanRecovery(c.By)
	case PrepareRestart:
		if m.Standing().Phase != election.Active {
			return election.Plan{Warnings: d.restartWarnings()}, nil
		}
		return m.PlanVeto(veto.Veto{Name: election.RestartVeto(self), Reason: self + " is restarting", By: c.By, Since: d.now, Until: until(RestartLimit)})
	}
	panic("driver: a request that plan does not list")
}

func (d *Driver) restartWarnings() []string {
	if v := d.machine.View(); d.cfg.Quorum && v.Active != "" && (v.InContact-1)*2 <= len(d.cfg.Members) {
		return []string{"the active's majority depends on this member, so a slow restart costs it the lease"}
	}
	return nil
}

// endRestart lifts the veto of the restart that began this incarnation, if one
// did, once the member has found its role. If that fails, the veto expires.
func (d *Driver) endRestart() {
	if d.commands.restartEnded {
		return
	}
	if s := d.machine.Standing(); s.Starting || s.Phase == election.Parked {
		return
	}
	d.commands.restartEnded = true
	if name := election.RestartVeto(d.cfg.Self); d.machine.Settings().Vetoes.Has(name) {
		d.commands.waiting = append(d.commands.waiting, &Command{Request: LiftVeto{name}, By: "regent", Done: func(Result) {}})
	}
}

func (AddVeto) request()        {}
func (LiftVeto) request()       {}
func (SetFeature) request()     {}
func (Rig) request()            {}
func (ClearRig) request()       {}
func (Switchover) request()     {}
func (Allow) request()          {}
func (Recover) request()        {}
func (PrepareRestart) request() {}
