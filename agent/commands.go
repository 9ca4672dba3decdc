package agent

import (
	"context"
	"errors"
	"fmt"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/operator/api"
)

// A result is how a command ended.
type result driver.Result

// command has the driver carry a request out, and waits for the result.
func (a *agent) command(ctx context.Context, by string, request driver.Request) (result, error) {
	reply := make(chan result, 1)
	c := &driver.Command{Request: request, By: by, Done: func(r driver.Result) {
		if r.Ordered && r.Active != "" {
			r.Warnings = append(r.Warnings, a.shortcomings(r.Active)...)
		}
		reply <- result(r)
	}}
	a.mail.post(input{driver.Commanded{Command: c}})
	r, err := await(ctx, a.mail, reply)
	if err != nil {
		a.mail.post(input{driver.Abandoned{Command: c}})
		return r, err
	}
	return r, apiError(r.Err)
}

// shortcomings says what keeps the active from serving in full.
func (a *agent) shortcomings(active string) (warnings []string) {
	profile, _ := a.profileOf(active)
	for _, reason := range profile.Unfit {
		warnings = append(warnings, active+": "+reason)
	}
	for _, s := range a.machine.View().Supervisors {
		if s.Name == active && s.Waiting != election.NoObstacle {
			warnings = append(warnings, fmt.Sprintf("%s holds its resources, units and on_active back for now: %s; see `regent status`", active, s.Waiting))
		}
	}
	return warnings
}

func apiError(err error) error {
	switch {
	case errors.Is(err, election.ErrRefused):
		return api.Refused("%v", err)
	case errors.Is(err, election.ErrUnknown):
		return api.BadRequest("%v", err)
	case errors.Is(err, election.ErrNotFound):
		return api.NotFound("%v", err)
	}
	return err
}

// said is the answer to a command that does not wait for the role.
func (r result) said(format string, args ...any) client.Change {
	return client.Change{Message: fmt.Sprintf(format, args...), Warnings: r.Warnings, Pending: r.Pending}
}

// moved is the answer to one that does.
func (r result) moved(done string) client.Change {
	if r.Active == "" {
		r.Warnings = append(r.Warnings, "nobody is active; `regent status` says why")
	}
	return client.Change{Message: done, Warnings: r.Warnings, Pending: r.Pending, Active: r.Active, Epoch: r.Epoch}
}

// AddVeto implements [api.Backend].
func (a *agent) AddVeto(ctx context.Context, by string, v client.VetoRequest) (client.Change, error) {
	r, err := a.command(ctx, by, driver.AddVeto{Name: v.Name, Reason: v.Reason, For: v.For.Duration(), AllowTakeover: v.AllowTakeover})
	if v.AllowTakeover {
		return r.said("veto %q is set: elections are held back, but it lets a dead active be replaced", v.Name), err
	}
	return r.said("veto %q is set: the roles are frozen, even if the active dies", v.Name), err
}

// RemoveVeto implements [api.Backend].
func (a *agent) RemoveVeto(ctx context.Context, by, name string) (client.Change, error) {
	r, err := a.command(ctx, by, driver.LiftVeto{Name: name})
	if r.Vetoes > 0 {
		return r.said("veto %q is lifted, but others still hold elections back; see `regent veto list`", name), err
	}
	return r.said("veto %q is lifted: elections resume", name), err
}

// SetFeature implements [api.Backend].
func (a *agent) SetFeature(ctx context.Context, by string, f client.Feature) (client.Change, error) {
	r, err := a.command(ctx, by, driver.SetFeature{Feature: election.Feature(f.Name), On: f.Enabled})
	if f.Enabled {
		return r.said("feature %s is enabled", f.Name), err
	}
	return r.said("feature %s is disabled", f.Name), err
}

// Rig implements [api.Backend].
func (a *agent) Rig(ctx context.Context, by string, rig client.RigRequest) (client.Change, error) {
	r, err := a.command(ctx, by, driver.Rig{Node: rig.Node, For: rig.For.Duration(), Force: rig.Force})
	if r.NotMoved != "" {
		err = fmt.Errorf("the rig for %s stands, but the role did not move: %s; `regent rig --clear` removes it", rig.Node, r.NotMoved)
	}
	return r.moved("elections are rigged for " + rig.Node), err
}

// ClearRig implements [api.Backend].
func (a *agent) ClearRig(ctx context.Context, by string) (client.Change, error) {
	r, err := a.command(ctx, by, driver.ClearRig{})
	if !r.Changed {
		return r.moved("there is no rig"), err
	}
	return r.moved("the rig is cleared"), err
}

// Switchover implements [api.Backend].
func (a *agent) Switchover(ctx context.Context, by string, to client.SwitchoverRequest) (client.Change, error) {
	r, err := a.command(ctx, by, driver.Switchover{Node: to.Node, Force: to.Force})
	if r.NotMoved != "" {
		err = api.Refused("the role did not move: %s", r.NotMoved)
	}
	return r.moved("the role is on " + r.Active), err
}

// SetAllowed implements [api.Backend].
func (a *agent) SetAllowed(ctx context.Context, by string, allow client.AllowRequest) (client.Change, error) {
	r, err := a.command(ctx, by, driver.Allow{Node: allow.Node, Allowed: allow.Allowed, Force: allow.Force})
	if allow.Allowed {
		return r.moved(allow.Node + " is allowed to lead"), err
	}
	if r.Active == allow.Node {
		err = fmt.Errorf("%s is disallowed, but has not got the change and is still active; see `regent status`", allow.Node)
	}
	return r.moved(allow.Node + " is not allowed to lead"), err
}
