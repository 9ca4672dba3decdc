package agent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/fleet"
)

// published is what the other parts were last told.
type published struct {
	where election.Standing
	role  client.Role
	data  replica.View
	fleet fleet.View
	peers []replica.Peer // scratch space
}

// publish tells the other parts where the role is, if that has changed.
func (a *agent) publish() {
	if a.role != nil {
		a.role.Resources().SetVetoed(a.machine.Settings().Vetoes.Len() > 0)
	}
	a.sendProfile()
	a.publishData()
	s, old := a.machine.Standing(), a.published.where
	if view := (fleet.View{Active: s.Active, Epoch: s.Epoch, Data: a.replica.Summary()}); a.fleet != nil && view != a.published.fleet {
		a.published.fleet = view
		a.fleet.SetView(view)
	}
	if s == old {
		return
	}
	a.published.where = s
	if a.quorum != nil {
		a.quorum.Avoid(s.Active)
		a.followRecovery(s.Recovered)
	}
	a.publishRole(s)
	if s.Waiting != old.Waiting {
		a.logWait(s)
	}
}

// logWait says why this supervisor does not take the role, or all of it.
func (a *agent) logWait(s election.Standing) {
	switch node := a.config().Node; {
	case !needsAttention(s.Waiting), s.Starting, a.awaitsRestart(s):
	case s.Phase == election.Active:
		a.log.Warn(fmt.Sprintf("%s has the addresses, but holds its resources, units and on_active back: %s", node, s.Waiting), "event", "role", "epoch", s.Epoch)
	default:
		a.log.Warn(fmt.Sprintf("no active is heard, and %s does not take the role: %s", node, a.machine.DescribeWait()), "event", "election")
	}
}

// awaitsRestart reports whether the role is parked for a `regent restart`, whose
// veto nobody should be told to lift.
func (a *agent) awaitsRestart(s election.Standing) bool {
	return s.Waiting == election.Vetoed && a.machine.Settings().Vetoes.Has(election.RestartVeto(s.Last.Node))
}

// needsAttention leaves out the obstacles that pass by themselves in a moment.
func needsAttention(o election.Obstacle) bool {
	passing := []election.Obstacle{election.NoObstacle, election.Outranked, election.Pausing, election.Checking, election.VotersEngaged}
	return !slices.Contains(passing, o)
}

func (a *agent) publishRole(s election.Standing) {
	now := a.roleOf(s)
	line := fmt.Sprintf("%s, epoch %d", now, s.Epoch)
	switch s.Active {
	case "":
		line += ", nobody is active"
	case a.config().Node:
	default:
		line += ", " + s.Active + " is active"
	}
	var vetoes []string
	for _, v := range a.machine.Settings().Vetoes.List() {
		vetoes = append(vetoes, v.Name)
	}
	if len(vetoes) > 0 {
		line += "; vetoes: " + strings.Join(vetoes, ", ")
	}
	a.notifier.Status(line)

	if now == a.published.role || now == client.RoleStarting || a.box.ended() {
		return
	}
	a.published.role = now
	a.log.Info(fmt.Sprintf("%s is now %s", a.config().Node, now), "event", "role", "epoch", s.Epoch)
}

func (a *agent) roleOf(s election.Standing) client.Role {
	switch {
	case a.role == nil:
		return client.RoleWitness
	case s.Phase == election.Active:
		return client.RoleActive
	case s.Starting || s.Phase == election.Parked:
		return client.RoleStarting
	}
	return client.RoleStandby
}

// publishData tells the replication who takes writes and what the peers hold.
func (a *agent) publishData() {
	s, cfg, old := a.machine.Standing(), a.config(), &a.published.data
	view := replica.View{Active: s.Active, Epoch: s.Epoch, Writable: s.Phase == election.Active, Peers: a.published.peers[:0]}
	if s.Releasing != "" && s.Active == "" {
		// The successor catches up from the one that is handing over.
		view.Active = s.Releasing
	}
	for _, members := range [...][]config.Member{cfg.Supervisors, cfg.Witnesses} {
		for _, m := range members {
			if p := a.profiles.peers[m.Name]; p != nil {
				view.Peers = append(view.Peers, replica.Peer{Name: m.Name, InContact: a.machine.Contact(m.Name).Mutual, Summary: p.data})
			}
		}
	}
	a.published.peers = view.Peers
	if view.Active != old.Active || view.Epoch != old.Epoch || view.Writable != old.Writable || !slices.Equal(view.Peers, old.Peers) {
		view.Peers = slices.Clone(view.Peers)
		*old = view
		a.replica.SetView(view)
	}
}
