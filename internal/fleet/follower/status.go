package follower

import (
	"fmt"
	"slices"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/fleet/protocol"
)

// snapshot is the part of a machine whose changes are acted on and logged.
type snapshot struct {
	Following
	incarnation           uint64
	confirmed, activeLost bool
	supervisors           [protocol.MaxSupervisors]struct {
		contact contact
		refusal protocol.Refusal
	}
}

func (m *machine) snapshot() snapshot {
	s := snapshot{Following: m.following, incarnation: m.incarnation, confirmed: m.confirmed, activeLost: m.activeLost()}
	for i, sv := range m.supervisors {
		s.supervisors[i].contact, s.supervisors[i].refusal = sv.contact, sv.refusal
	}
	return s
}

func (f *Follower) report(before, after snapshot) {
	if after.Following != before.Following || after.incarnation != before.incarnation {
		f.unsaved.Raise()
	}
	for i, member := range f.cfg.Supervisors {
		was, is := before.supervisors[i], after.supervisors[i]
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

// problemKind is a kind of problem that lasts until the next success.
type problemKind uint8

const (
	problemDamage problemKind = iota
	problemSaving
	problemRoster
	problemDocuments
	problemKinds
)

// note records a problem, or its end with "". It logs the beginning.
func (f *Follower) note(kind problemKind, problem string) {
	f.mu.Lock()
	was := f.problems[kind]
	f.problems[kind] = problem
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
	return f.machine.following, f.machine.confirmed
}

// Summary says in a few words how the node is doing.
func (f *Follower) Summary() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	m := &f.machine
	switch {
	case m.following.Active == "":
		return "no active is known"
	case m.source() == nil:
		return fmt.Sprintf("out of touch with %s, the active of epoch %d", m.following.Active, m.following.Epoch)
	}
	return fmt.Sprintf("following %s, epoch %d", m.following.Active, m.following.Epoch)
}

// Nodes lists the managed nodes as the active last gave them. Reach is known
// of this node only.
func (f *Follower) Nodes() []client.Node {
	f.mu.Lock()
	defer f.mu.Unlock()
	nodes := make([]client.Node, len(f.machine.roster))
	for i, e := range f.machine.roster {
		nodes[i] = client.Node{Name: e.Name, State: e.State.Public()}
	}
	if i, listed := f.machine.roster.Find(f.cfg.Name); listed {
		for _, sv := range f.machine.supervisors {
			nodes[i].Reach = append(nodes[i].Reach, client.Reach{Supervisor: sv.name, Heard: sv.contact == heard})
		}
	}
	return nodes
}

// Status describes the node, but for what only the daemon knows.
func (f *Follower) Status() client.Status {
	version, usage, damage := f.cfg.Store.Summary().Version(), f.cfg.Store.Usage(), f.cfg.Store.Problems()
	f.mu.Lock()
	defer f.mu.Unlock()
	m := &f.machine
	status := client.Status{
		Cluster: f.cfg.Cluster, Node: f.cfg.Name, Role: client.RoleFollower,
		Active: m.following.Active, Epoch: m.following.Epoch,
		Problems: slices.DeleteFunc(slices.Concat(m.problems(f.file.Path), f.problems[:], damage), func(p string) bool { return p == "" }),
		Data:     client.Data{Version: client.Version(version), Documents: usage.Documents, Bytes: usage.Bytes},
		Nodes:    m.roster.Counts(),
		Counters: client.Counters{DroppedPackets: f.drops.Counts()},
	}
	for _, sv := range m.supervisors {
		role := client.RoleStandby
		if sv.contact != heard {
			role = client.RoleUnknown
		} else if sv.view.Active == sv.name {
			role = client.RoleActive
		}
		status.Supervisors = append(status.Supervisors, client.Supervisor{Name: sv.name, Role: role, Reachable: sv.contact == heard})
	}
	return status
}

func (m *machine) problems(stateFile string) (problems []string) {
	if !slices.ContainsFunc(m.supervisors, func(sv *supervisor) bool { return sv.contact != lost }) {
		return []string{fmt.Sprintf("No supervisor answers, so this node keeps what it has. Check that UDP port %d reaches them, and that `cluster` and the node key are theirs.",
			m.supervisors[0].addresses[0].Port())}
	}
	if m.following.Active != "" && m.supervisor(m.following.Active) == nil {
		problems = append(problems, fmt.Sprintf("The active, %s, is not in `supervisors` here; add it and restart.", m.following.Active))
	}
	for _, sv := range m.supervisors {
		switch {
		case sv.contact == lost:
			problems = append(problems, fmt.Sprintf("Supervisor %s does not answer.", sv.name))
			continue
		case sv.contact == untried:
		case sv.view.Active == sv.name && sv.view.Epoch < m.following.Epoch:
			problems = append(problems, fmt.Sprintf("%s says that it is active in epoch %d, and is ignored, as this node has seen epoch %d. If the cluster was set up anew, stop this node and remove %s.",
				sv.name, sv.view.Epoch, m.following.Epoch, stateFile))
		case sv.name == m.following.Active && sv.view.Active == "":
			problems = append(problems, fmt.Sprintf("%s is no longer active, and no successor is known.", sv.name))
		}
		problems = append(problems, refusalText(sv.name, sv.refusal))
	}
	return problems
}
