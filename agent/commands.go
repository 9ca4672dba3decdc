package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/veto"
)

// storePatience is how long a command waits for the peers' disks.
const storePatience = 2 * time.Second

// An enacted command has passed the gate, and is on disk and in force here.
type enacted struct {
	plan   election.Plan
	ticket election.Ticket
}

// A result is how a command ended.
type result struct {
	client.Change
	changed bool
	failure string // why the role did not move
}

// command carries out what plan, which runs on the loop, has planned.
func (a *agent) command(ctx context.Context, plan func() (election.Plan, error)) (result, error) {
	select {
	case a.changing <- struct{}{}:
	case <-ctx.Done():
		return result{}, fmt.Errorf("an earlier command is still being written to disk: %w", ctx.Err())
	}
	return await(ctx, a, func(reply func(result, error)) {
		p, err := plan()
		enact := func(err error) {
			<-a.changing
			if err != nil {
				reply(result{}, err)
				return
			}
			a.waiters = append(a.waiters, a.follow(ctx, enacted{p, a.machine.Enact(a.now, p)}, reply))
		}
		if err != nil || !p.Changes {
			enact(apiError(err))
			return
		}
		a.saver.change = &change{p.Settings, func(err error) {
			if err != nil {
				err = fmt.Errorf("nothing was changed: %w", err)
			}
			enact(err)
		}}
	})
}

// follow answers a command once its order is over, and the members in contact
// have the change on disk.
func (a *agent) follow(ctx context.Context, e enacted, reply func(result, error)) waiter {
	deadline := a.now.Add(storePatience)
	return func() bool {
		failure, over := a.outcomes[e.ticket]
		if ctx.Err() != nil {
			a.machine.Cancel(e.ticket)
			delete(a.outcomes, e.ticket)
			return true
		}
		r := result{Change: client.Change{Warnings: e.plan.Warnings}, changed: e.plan.Changes, failure: failure}
		for _, m := range a.config().Members() {
			if contact := a.machine.Contact(m.Name); e.plan.Changes && !contact.Stored && m.Name != a.config().Node {
				if contact.Mutual && a.now.Before(deadline) {
					return false
				}
				r.Pending = append(r.Pending, m.Name)
			}
		}
		if !over && e.ticket != (election.Ticket{}) {
			return false
		}
		delete(a.outcomes, e.ticket)
		s := a.machine.Standing()
		if r.Active, r.Epoch = s.Active, s.Epoch; over && s.Active != "" {
			profile, _ := a.profileOf(s.Active)
			for _, trouble := range profile.Unfit {
				r.Warnings = append(r.Warnings, s.Active+": "+trouble)
			}
		}
		reply(r, nil)
		return true
	}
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
	if r.Message = done; r.Active == "" {
		r.Warnings = append(r.Warnings, "nobody is active; `regent status` says why")
	}
	return r.Change
}

func until(now time.Time, term client.Seconds) time.Time {
	if term == 0 {
		return time.Time{}
	}
	return now.Add(term.Duration())
}

// AddVeto implements [api.Backend].
func (a *agent) AddVeto(ctx context.Context, by string, v client.VetoRequest) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) {
		return a.machine.PlanVeto(veto.Veto{Name: v.Name, Reason: v.Reason, By: by, Since: a.now, Until: until(a.now, v.For), AllowTakeover: v.AllowTakeover})
	})
	if v.AllowTakeover {
		return r.said("veto %q is set: elections are held back, but it lets a dead active be replaced", v.Name), err
	}
	return r.said("veto %q is set: the roles are frozen, even if the active dies", v.Name), err
}

// RemoveVeto implements [api.Backend].
func (a *agent) RemoveVeto(ctx context.Context, by, name string) (client.Change, error) {
	left := 0
	r, err := a.command(ctx, func() (election.Plan, error) {
		p, err := a.machine.PlanLift(name, by)
		left = p.Settings.Vetoes.Len()
		return p, err
	})
	switch {
	case err != nil:
		return client.Change{}, err
	case left > 0:
		return r.said("veto %q is lifted, but others still hold elections back; see `regent veto list`", name), nil
	}
	return r.said("veto %q is lifted: elections resume", name), nil
}

// SetFeature implements [api.Backend].
func (a *agent) SetFeature(ctx context.Context, by string, f client.Feature) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) { return a.machine.PlanFeature(election.Feature(f.Name), f.Enabled, by) })
	if f.Enabled {
		return r.said("feature %s is enabled", f.Name), err
	}
	return r.said("feature %s is disabled", f.Name), err
}

// Rig implements [api.Backend].
func (a *agent) Rig(ctx context.Context, by string, rig client.RigRequest) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) {
		return a.machine.PlanRig(election.Rig{Node: rig.Node, By: by, Since: a.now, Until: until(a.now, rig.For)}, rig.Force)
	})
	if r.failure != "" {
		err = fmt.Errorf("the rig for %s stands, but the role did not move: %s; `regent rig --clear` removes it", rig.Node, r.failure)
	}
	return r.moved("elections are rigged for " + rig.Node), err
}

// ClearRig implements [api.Backend].
func (a *agent) ClearRig(ctx context.Context, by string) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) { return a.machine.PlanClearRig(by) })
	if !r.changed {
		return r.moved("there is no rig"), err
	}
	return r.moved("the rig is cleared"), err
}

// Switchover implements [api.Backend].
func (a *agent) Switchover(ctx context.Context, by string, to client.SwitchoverRequest) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) { return a.machine.PlanSwitchover(to.Node, to.Force, by) })
	if r.failure != "" {
		err = api.Refused("the role did not move: %s", r.failure)
	}
	return r.moved("the role is on " + r.Active), err
}

// SetAllowed implements [api.Backend].
func (a *agent) SetAllowed(ctx context.Context, by string, allow client.AllowRequest) (client.Change, error) {
	r, err := a.command(ctx, func() (election.Plan, error) { return a.machine.PlanAllow(allow.Node, allow.Allowed, allow.Force, by) })
	if allow.Allowed {
		return r.moved(allow.Node + " is allowed to lead"), err
	}
	if r.Active == allow.Node {
		err = fmt.Errorf("%s is disallowed, but has not got the change and is still active; see `regent status`", allow.Node)
	}
	return r.moved(allow.Node + " is not allowed to lead"), err
}

// Recover implements [api.Backend].
func (a *agent) Recover(ctx context.Context, by string) (client.Change, error) {
	if a.quorum == nil {
		return client.Change{}, api.Refused("a pair has no majority to lose; to replace a silent active, use `regent switchover --force`")
	}
	if _, err := query(ctx, a, func() (struct{}, error) { return struct{}{}, apiError(a.machine.CheckRecovery()) }); err != nil {
		if a.quorum.Status().Split {
			return a.keepThisQuorum(ctx)
		}
		return client.Change{}, err
	}
	if err := a.quorum.Recover(ctx); errors.Is(err, quorum.ErrRefused) {
		return client.Change{}, api.Refused("%v", err)
	} else if err != nil {
		return client.Change{}, err
	}
	r, err := a.command(ctx, func() (election.Plan, error) { return a.machine.PlanRecovery(by) })
	return r.moved(a.config().Node + " goes on as the only voter, until the others return"), err
}

// keepThisQuorum chooses between two quorums with separate data. The election
// lacks nothing in that case, and is left alone.
func (a *agent) keepThisQuorum(ctx context.Context) (client.Change, error) {
	if err := a.quorum.Supersede(ctx); errors.Is(err, quorum.ErrRefused) {
		return client.Change{}, api.Refused("%v", err)
	} else if err != nil {
		return client.Change{}, err
	}
	return client.Change{Message: "the data of " + a.config().Node + " is kept, and the other quorum sets its own aside"}, nil
}
