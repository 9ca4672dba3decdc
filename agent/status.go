package agent

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/operator/api"
)

func seconds(d time.Duration) client.Seconds { return client.Seconds(d.Seconds()) }

// Events implements [api.Backend].
func (a *agent) Events() *api.Hub { return &a.hub }

// Status implements [api.Backend].
func (a *agent) Status(ctx context.Context) (client.Status, error) {
	reply := make(chan client.Status, 1)
	a.mail.post(asked{statusQuestion(reply)})
	status, err := await(ctx, a.mail, reply)
	if err != nil {
		return status, err
	}
	usage := a.documents.Usage()
	status.Data = client.Data{Version: client.Version(a.replica.Summary().Version()), Documents: usage.Documents, Bytes: usage.Bytes}
	status.Routes = a.ownRoutes()
	status.Counters.DroppedLogRecords = a.output.Dropped()
	for _, fault := range wire.Faults() {
		status.Counters.DroppedPackets = append(status.Counters.DroppedPackets, client.DropCount{Reason: string(fault), Count: a.transport.Dropped(fault)})
	}
	if a.fleet != nil {
		status.Nodes = a.fleet.Counts()
		status.Counters.DroppedPackets = append(status.Counters.DroppedPackets, a.fleet.Dropped()...)
	}
	status.Problems = append(status.Problems, a.partProblems()...)
	if alone := !slices.ContainsFunc(status.Supervisors, func(s client.Supervisor) bool { return s.HearsUs && s.Name != status.Node }); alone {
		status.Problems = append(status.Problems, a.config().Misplaced()...)
	}
	return status, nil
}

// partProblems asks each part, off the loop.
func (a *agent) partProblems() []string {
	problems := slices.Concat(a.transport.Problems(), a.store.Problems(), a.replica.Problems())
	if a.monitor != nil {
		problems = slices.Concat(problems, a.monitor.Problems())
	}
	if a.freshness != nil {
		problems = append(problems, a.freshness.Problems()...)
	}
	if a.fleet != nil {
		problems = append(problems, a.fleet.Problems()...)
	}
	if a.quorum != nil {
		problems = append(problems, a.quorum.Problems()...)
	}
	return problems
}

// status is the loop's part of the status.
func (a *agent) status() client.Status {
	cfg, view, paths := a.config(), a.machine.View(), a.transport.Paths()
	s := client.Status{
		Cluster: cfg.Cluster, Node: cfg.Node, Role: a.roleOf(view.Standing), Mode: client.Mode(cfg.Mode()),
		Active: view.Active, ActiveSince: a.activeSince(view), Epoch: view.Epoch,
		Version: a.options.Version, StartID: strconv.FormatUint(a.incarnation, 10), Problems: view.Problems,
		Counters: client.Counters{Elections: slices.Clone(a.history.counts), Handovers: a.history.handovers},
	}
	a.addSettings(&s, view)
	for _, v := range view.Supervisors {
		s.Supervisors = append(s.Supervisors, a.supervisor(v, paths))
		profile, _ := a.profileOf(v.Name)
		for _, trouble := range profile.Troubles {
			said := func(text string) bool { return strings.Contains(text, trouble) }
			if v.Heard && !slices.ContainsFunc(profile.Unfit, said) && !slices.ContainsFunc(view.Problems, said) {
				s.Problems = append(s.Problems, v.Name+": "+trouble)
			}
		}
	}
	judge(&s)
	for _, w := range cfg.Witnesses {
		s.Witnesses = append(s.Witnesses, client.Witness{Name: w.Name, Reachable: a.machine.Contact(w.Name).Heard, Paths: a.pathsTo(w.Name, paths)})
	}
	if a.quorum != nil {
		s.Quorum = &client.Quorum{Leader: a.quorum.Status().Leader, Voters: len(cfg.Members()), InContact: view.InContact, LeaseHeld: view.Leased}
	}
	for _, p := range paths {
		if a.pathLost(p, paths) {
			s.Problems = append(s.Problems, pathLoss(p))
		}
	}
	for _, m := range cfg.Members() {
		if p := a.profiles.peers[m.Name]; p != nil && a.machine.Contact(m.Name).Heard {
			for _, key := range a.profiles.differences(m.Name) {
				s.Problems = append(s.Problems, fmt.Sprintf("%s has other settings: %s is %q there and %q here", m.Name, key, p.profile.Shared[key], a.profiles.own.Shared[key]))
			}
		}
	}
	if len(a.needsRestart) > 0 {
		s.Problems = append(s.Problems, restartNeeded(a.needsRestart))
	}
	s.Problems = append(s.Problems, a.disk.problems(a.now)...)
	return s
}

func (a *agent) activeSince(view election.View) time.Time {
	if !view.ActiveSince.IsZero() {
		return a.now.Round(0).Add(view.ActiveSince.Sub(a.now))
	}
	for _, e := range a.history.elections {
		if e.To == view.Active && e.Epoch == view.Epoch {
			return e.Time
		}
	}
	return time.Time{}
}

func (a *agent) addSettings(s *client.Status, view election.View) {
	left := func(until time.Time) client.Seconds {
		if until.IsZero() {
			return 0
		}
		return seconds(until.Sub(a.now))
	}
	settings := a.machine.Settings()
	if rig := settings.Rig(); rig.Node != "" {
		s.Rig = &client.Rig{Node: rig.Node, By: rig.By, Age: seconds(a.now.Sub(rig.Since)), ExpiresIn: left(rig.Until)}
	}
	for _, v := range settings.Vetoes.List() {
		s.Vetoes = append(s.Vetoes, client.Veto{
			Name: v.Name, Reason: v.Reason, By: v.By, On: v.On,
			Age: seconds(a.now.Sub(v.Since)), ExpiresIn: left(v.Until), AllowTakeover: v.AllowTakeover,
		})
	}
	for _, f := range election.Features() {
		s.Features = append(s.Features, client.Feature{Name: string(f), Enabled: view.Features[f]})
	}
}

func (a *agent) supervisor(v election.SupervisorView, paths []peers.PathState) client.Supervisor {
	s := client.Supervisor{
		Name: v.Name, ID: int(v.ID), Role: client.RoleStandby, Reachable: v.Heard, HearsUs: v.Mutual,
		Allowed: v.Allowed, Healthy: v.Healthy, NotReady: v.NotReady, RequiredUp: v.RequiredUp,
		Paths: a.pathsTo(v.Name, paths), Freshness: client.Freshness(v.Freshness), Lag: v.Lag,
	}
	profile, age := a.profileOf(v.Name)
	if v.Name == a.config().Node {
		s.Role = a.roleOf(a.machine.Standing())
	} else {
		s.Differs = a.profiles.differences(v.Name)
	}
	if v.Heard {
		s.NotReady = append(s.NotReady, profile.Unfit...)
	}
	if !v.Heard {
		s.Role = client.RoleUnknown
	} else if v.Phase == election.Active {
		s.Role = client.RoleActive
	}
	state := map[bool]client.State{true: client.Up, false: client.Down}
	for _, g := range profile.Groups {
		s.Required = append(s.Required, client.Group{
			Name: g.Name, Raw: state[g.Raw], Damped: state[g.Damped], Wait: seconds(max(g.Wait-age, 0)), Flaps: g.Flaps, Detail: g.Detail,
		})
	}
	s.Resources = resourceStatuses(profile.Resources)
	for _, c := range profile.Checks {
		s.Checks = append(s.Checks, client.Check(c))
	}
	return s
}

// profileOf returns what a supervisor says of itself, and how old that is.
func (a *agent) profileOf(name string) (wire.Profile, time.Duration) {
	if p := a.profiles.peers[name]; p != nil {
		return p.profile, a.now.Sub(p.receivedAt)
	}
	return wire.Profile{Groups: a.ownGroups(), Checks: a.ownChecks(), Resources: a.ownResources(), Troubles: a.roleProblems(), Unfit: a.inabilities()}, 0
}

func (a *agent) pathsTo(peer string, paths []peers.PathState) (list []client.Path) {
	for _, p := range paths {
		if p.Peer != peer {
			continue
		}
		path := client.Path{Address: p.Address.String(), Up: a.pathUp(p)}
		if !p.Heard.IsZero() {
			path.LastHeard = new(seconds(max(a.now.Sub(p.Heard), 0)))
		}
		list = append(list, path)
	}
	return list
}

// judge adds groups and checks to each supervisor's readiness, and makes a
// problem of each reason why one in contact is not ready.
func judge(status *client.Status) {
	for i := range status.Supervisors {
		s := &status.Supervisors[i]
		if !s.Reachable {
			continue
		}
		for _, g := range s.Required {
			switch {
			case g.Raw == client.Down:
				s.NotReady = append(s.NotReady, fmt.Sprintf("group %s is down: %s", g.Name, g.Detail))
			case g.Damped == client.Down:
				s.NotReady = append(s.NotReady, fmt.Sprintf("group %s is held down for %s more", g.Name, g.Wait.Duration().Round(100*time.Millisecond)))
			}
		}
		for _, c := range s.Checks {
			if !c.Passing {
				s.NotReady = append(s.NotReady, checkFailure(c.Name, c.Detail))
			}
		}
		s.Ready = len(s.NotReady) == 0
		for _, reason := range s.NotReady {
			if s.HearsUs && !slices.ContainsFunc(status.Problems, func(p string) bool {
				return strings.Contains(p, " "+s.Name+" does not take ") && strings.HasSuffix(p, reason)
			}) {
				status.Problems = append(status.Problems, s.Name+": "+reason)
			}
		}
	}
}
