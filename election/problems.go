package election

import (
	"fmt"
	"slices"
)

// describe words a supervisor's obstacle, with the details that this member has.
func (m *Machine) describe(node string, o Obstacle) string {
	if o == Answered && node == m.cfg.Self {
		return m.addressCheck.explain(m.vacancy.seenActive)
	}
	if o == Answered && !m.vacancy.seenActive {
		return fmt.Sprintf(heldByStranger, "")
	}
	return o.String()
}

// DescribeWait words this supervisor's [Standing.Waiting], with such details as
// the MAC that answers for the address.
func (m *Machine) DescribeWait() string { return m.describe(m.cfg.Self, m.candidacy.waiting) }

// notReady words what the election holds against a supervisor.
func (m *Machine) notReady(s SupervisorView) (reasons []string) {
	p, stance := m.contacts.named(s.Name), m.stanceOf(s.Name)
	switch {
	case !s.Heard:
		return []string{p.absence()}
	case !s.Mutual:
		reasons = append(reasons, "it does not hear "+m.cfg.Self)
	}
	if !s.Allowed {
		reasons = append(reasons, NotAllowed.String())
	}
	if stance.Unable != NoObstacle && stance.Unable != NotAllowed {
		reasons = append(reasons, stance.Unable.String())
	}
	if stance.Phase == Active {
		return reasons
	}
	if slices.Contains([]Obstacle{Answered, StillParked, AddressesKept, Unconfirmed, FenceFailed, PeerOccupied}, stance.Waiting) {
		reasons = append(reasons, m.describe(s.Name, stance.Waiting))
	}
	switch fit := m.fitnessOf(s.Name); {
	case fit.Ability == AbilityPenalised:
		reasons = append(reasons, "it lost the role to a failed start")
	case fit.Struck && !fit.Healthy:
		reasons = append(reasons, "it lost the role to a failing check")
	case fit.Pending:
		reasons = append(reasons, "a check or probe has had no result since its start")
	}
	switch {
	case stance.Barred:
		reasons = append(reasons, "it failed to take the role: "+stance.Setback)
	case p != nil && m.now < m.standbys.of(p).passedOverUntil:
		reasons = append(reasons, fmt.Sprintf("a handover to it failed, so it is passed over for %s more", brief(m.standbys.of(p).passedOverUntil-m.now)))
	}
	return reasons
}

const stopFailure = "%s has not stopped all that it ran as the active: %s"

// deferral says why an active has not started its duties, and how to overrule that.
func (m *Machine) deferral(active string) string {
	why := m.stanceOf(active).Waiting
	text := why.String()
	if why == FenceFailed {
		text = "the fence command failed, and is tried again"
	}
	return fmt.Sprintf("%s has the addresses, but holds its resources, units and on_active back: %s; if no other box runs them, use `regent switchover %s --force`", active, text, active)
}

// awaited names the step that a moving role waits for, if it is one that can take long.
func (m *Machine) awaited() string {
	for _, member := range m.cfg.Members {
		switch s := m.stanceOf(member.Name); {
		case !m.Contact(member.Name).Heard:
		case s.Phase == Releasing:
			return member.Name + " is stopping what it ran, or waits for its successor's data; its journal says which"
		case s.Phase == Preparing:
			return member.Name + " is running before_active"
		case s.Waiting == Fencing:
			return member.Name + " is fencing its peer"
		}
	}
	return ""
}

func (m *Machine) problems() (problems []string) {
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	active := m.active()
	switch {
	case active != "" && m.stanceOf(active).Waiting != NoObstacle:
		add("%s", m.deferral(active))
	case active != "":
	case m.moving():
		if what := m.awaited(); what != "" {
			add("nobody is active yet: %s", what)
		}
	case m.candidacy.waiting == Answered, m.candidacy.waiting == StillParked:
		add("no active is heard, and %s does not take over: %s", m.cfg.Self, m.describe(m.cfg.Self, m.candidacy.waiting))
	case m.candidacy.waiting != NoObstacle:
		add("nobody is active, and %s does not take the role: %s", m.cfg.Self, m.gate.describe(m.candidacy.waiting))
	default:
		add("nobody is active")
	}
	for _, p := range m.contacts.peers {
		switch {
		case !p.heard:
			add("%s", p.absence())
		case !p.mutual:
			add("%s does not hear %s; look for a firewall, or a key that differs", p.Name, m.cfg.Self)
		case p.in(Active) && p.Name != active:
			add("%s and %s are both active", active, p.Name)
		}
		if failure := p.failedStop; failure != "" && !m.fence.holds(p) {
			add(stopFailure, p.Name, failure)
		}
		if p.mutual && m.pings.ineffective() {
			add("heartbeat.box_timeout has no effect, as %s does not answer ping within %s on any heartbeat path; let ICMP echo through, or raise it", p.Name, 2*m.cfg.pingGap())
		}
		if p.mutual && m.gate.lags(p) {
			add("%s has other vetoes, rig or flags than %s, and they do not converge; compare `regent status` on both, and look for a path that drops large packets", p.Name, m.cfg.Self)
		}
		if own, theirs := m.health.fitness.groups(), p.beat.Fitness.groups(); p.heard && p.supervisor() && m.self.ID != 0 && own != theirs {
			add("%s has %d required groups and %s has %d, so elections count only those that both have", m.cfg.Self, own, p.Name, theirs)
		}
		if p.heard && p.supervisor() && !p.beat.Fitness.Freshness.Known {
			add("%s's freshness is unknown, and ranks last; `regent status` there says why", p.Name)
		}
	}
	if m.role.failedStop != "" {
		add(stopFailure, m.cfg.Self, m.role.failedStop)
	}
	if m.everyoneDeaf() {
		add(personNeeded)
	} else if m.everySupervisor((*Fitness).unable) {
		add("no supervisor in contact is able to carry the role, so the other criteria decide")
	}
	if m.lease.outOfReach() {
		add("only %d of %d voters are in contact, which is no majority", m.contacts.count(isMutual)+1, len(m.cfg.Members))
	}
	if m.lease.recovered {
		add("%s goes on without a majority, as an operator ordered; bring the other voters back", m.cfg.Self)
	}
	return problems
}
