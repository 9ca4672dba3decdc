package follower

import (
	"fmt"
	"slices"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/fleet/protocol"
)

// standing is the part of a course whose changes are acted on and logged.
type standing struct {
	Following
	generation        uint64
	confirmed, turned bool
	links             [protocol.MaxSupervisors]struct {
		contact contact
		refusal protocol.Refusal
	}
}

func (c *course) standing() standing {
	s := standing{Following: c.following, generation: c.generation, confirmed: c.confirmed, turned: c.turned()}
	for i, l := range c.links {
		s.links[i].contact, s.links[i].refusal = l.contact, l.refusal
	}
	return s
}

func (f *Follower) report(before, after standing) {
	if after.Following != before.Following || after.generation != before.generation {
		f.unsaved.Raise()
	}
	for i, member := range f.cfg.Supervisors {
		was, is := before.links[i], after.links[i]
		switch {
		case is.contact == was.contact:
		case is.contact == heard:
			f.log.Info(fmt.Sprintf("Supervisor %s is heard.", member.Name), "event", "peer")
		case member.Name == after.Active:
			f.log.Warn(fmt.Sprintf("The active, %s, does not answer; turning to the other supervisors.", member.Name), "event", "peer", "epoch", after.Epoch)
		default:
			f.log.Warn(fmt.Sprintf("Supervisor %s does not answer.", member.Name), "event", "peer")
		}
		if problem := refusalText(member.Name, is.refusal); problem != "" && is.refusal != was.refusal {
			f.log.Warn(problem, "event", "peer")
		}
	}
	if after.Following != before.Following || after.confirmed != before.confirmed {
		f.log.Info(fmt.Sprintf("Following %s, epoch %d.", after.Active, after.Epoch), "event", "role", "epoch", after.Epoch)
		f.cfg.OnChange()
	}
}

// refusalText is empty for none, and for one that the node mends by itself.
func refusalText(supervisor string, refusal protocol.Refusal) string {
	why := "its release gives a reason that this one does not know"
	switch refusal {
	case 0, protocol.RefusedOutdated:
		return ""
	case protocol.RefusedFull:
		why = fmt.Sprintf("it knows %d managed nodes, which is the limit; run `regent nodes forget` there for retired ones", protocol.MaxNodes)
	case protocol.RefusedRate:
		why = fmt.Sprintf("more than %d messages a second arrive in its name", protocol.MaxRate)
	case protocol.RefusedInUse:
		why = "another live node has the same name; set `node` on one of them"
	}
	return fmt.Sprintf("%s refuses this node: %s.", supervisor, why)
}

// trouble is a kind of fault that lasts until the next success.
type trouble uint8

const (
	troubleDamage trouble = iota
	troubleSaving
	troubleRoster
	troubleDocuments
	troubleKinds
)

// note records a trouble, or its end with "". It logs the beginning.
func (f *Follower) note(kind trouble, problem string) {
	f.mu.Lock()
	was := f.troubles[kind]
	f.troubles[kind] = problem
	f.mu.Unlock()
	if was == "" && problem != "" {
		f.log.Warn(problem, "event", "node")
	}
}

// Following returns whom the node obeys, and whether a supervisor has said so
// since the start. Until then it is what the node knew when it last ran.
func (f *Follower) Following() (following Following, confirmed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.course.following, f.course.confirmed
}

// Summary says in a few words how the node is doing.
func (f *Follower) Summary() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := &f.course
	switch {
	case c.following.Active == "":
		return "no active is known"
	case c.source() == nil:
		return fmt.Sprintf("out of touch with %s, the active of epoch %d", c.following.Active, c.following.Epoch)
	}
	return fmt.Sprintf("following %s, epoch %d", c.following.Active, c.following.Epoch)
}

// Nodes lists the managed nodes as the active last gave them. Reach is known
// of this node only.
func (f *Follower) Nodes() []client.Node {
	f.mu.Lock()
	defer f.mu.Unlock()
	nodes := make([]client.Node, len(f.course.roster))
	for i, e := range f.course.roster {
		nodes[i] = client.Node{Name: e.Name, State: e.State.Public()}
	}
	if i, listed := f.course.roster.Find(f.cfg.Name); listed {
		for _, l := range f.course.links {
			nodes[i].Reach = append(nodes[i].Reach, client.Reach{Supervisor: l.name, Heard: l.contact == heard})
		}
	}
	return nodes
}

// Status describes the node, but for what only the daemon knows.
func (f *Follower) Status() client.Status {
	version, usage, damage := f.cfg.Store.Summary().Version(), f.cfg.Store.Usage(), f.cfg.Store.Problems()
	f.mu.Lock()
	defer f.mu.Unlock()
	c := &f.course
	status := client.Status{
		Cluster: f.cfg.Cluster, Node: f.cfg.Name, Role: client.RoleFollower,
		Active: c.following.Active, Epoch: c.following.Epoch,
		Problems: slices.DeleteFunc(slices.Concat(c.problems(f.file.Path), f.troubles[:], damage), func(p string) bool { return p == "" }),
		Data:     client.Data{Version: client.Version(version), Documents: usage.Documents, Bytes: usage.Bytes},
		Nodes:    c.roster.Counts(),
		Counters: client.Counters{DroppedPackets: f.drops.Counts()},
	}
	for _, l := range c.links {
		role := client.RoleStandby
		if l.contact != heard {
			role = client.RoleUnknown
		} else if l.view.Active == l.name {
			role = client.RoleActive
		}
		status.Supervisors = append(status.Supervisors, client.Supervisor{Name: l.name, Role: role, Reachable: l.contact == heard})
	}
	return status
}

func (c *course) problems(stateFile string) (problems []string) {
	if !slices.ContainsFunc(c.links, func(l *link) bool { return l.contact != lost }) {
		return []string{fmt.Sprintf("No supervisor answers, so this node keeps what it has. Check that UDP port %d reaches them, and that `cluster` and the node key are theirs.",
			c.links[0].addresses[0].Port())}
	}
	if c.following.Active != "" && c.link(c.following.Active) == nil {
		problems = append(problems, fmt.Sprintf("The active, %s, is not in `supervisors` here; add it and restart.", c.following.Active))
	}
	for _, l := range c.links {
		switch {
		case l.contact == lost:
			problems = append(problems, fmt.Sprintf("Supervisor %s does not answer.", l.name))
			continue
		case l.contact == untried:
		case l.view.Active == l.name && l.view.Epoch < c.following.Epoch:
			problems = append(problems, fmt.Sprintf("%s says that it is active in epoch %d, and is ignored, as this node has seen epoch %d. If the cluster was set up anew, stop this node and remove %s.",
				l.name, l.view.Epoch, c.following.Epoch, stateFile))
		case l.name == c.following.Active && l.view.Active == "":
			problems = append(problems, fmt.Sprintf("%s is no longer active, and no successor is known.", l.name))
		}
		problems = append(problems, refusalText(l.name, l.refusal))
	}
	return problems
}
