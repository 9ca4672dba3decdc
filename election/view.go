package election

import (
	"fmt"
	"slices"
	"time"
)

// A Standing says where the role is. It is cheap, for use after every step.
type Standing struct {
	Phase Phase
	// Active is empty if nobody is heard to be.
	Active string
	// Releasing names the last active while it is giving the role up.
	Releasing string
	// Epoch is the active's, or else that of the last appointment.
	Epoch uint64
	Last  Appointment
	// Starting is true until this member has found its role.
	Starting bool
	// Digest changes with the settings.
	Digest uint64
	// Waiting is why this supervisor does not fill a vacancy.
	Waiting Obstacle
}

// Standing returns where the role is.
func (m *Machine) Standing() Standing {
	s := Standing{Phase: m.role.phase, Epoch: m.epochs.last.Epoch, Last: m.epochs.last, Digest: m.gate.digest, Waiting: m.candidacy.waiting}
	if name := m.active(); name != "" {
		s.Active, s.Epoch = name, m.stanceOf(name).Epoch
	}
	if last := m.epochs.last.Node; last != "" && m.Contact(last).Heard && m.stanceOf(last).Phase == Releasing {
		s.Releasing = last
	}
	switch m.candidacy.waiting {
	case Booting:
		s.Starting = true
	case Vetoed, FailoverOff, NotAllowed:
	default:
		s.Starting = !m.vacancy.seenActive && m.now < min(m.cfg.BootWait, parkedLimit)+m.cfg.orderLimit()
	}
	return s
}

// active returns who is heard to be active, of two the later, or "".
func (m *Machine) active() (name string) {
	if m.role.phase == Active {
		return m.cfg.Self
	}
	var epoch uint64
	for _, p := range m.contacts.peers {
		if p.in(Active) && (name == "" || p.beat.Stance.Epoch > epoch) {
			name, epoch = p.Name, p.beat.Stance.Epoch
		}
	}
	return name
}

// A Contact is what is known of a peer's presence.
type Contact struct {
	// Known says that it has been heard since this member's start, Heard that
	// it is now, and Mutual that it hears this member too.
	Known, Heard, Mutual bool
	// Stored says that its disk has the settings that are in force here.
	Stored bool
}

// Contact returns the contact with a member; that with itself is perfect.
func (m *Machine) Contact(name string) Contact {
	p := m.contacts.named(name)
	if p == nil && name != m.cfg.Self {
		return Contact{}
	} else if p == nil {
		return Contact{true, true, true, m.gate.stored == m.gate.digest}
	}
	return Contact{p.known, p.heard, p.mutual, p.known && p.beat.Stance.Stored == m.gate.digest}
}

// A GroupView is a required group of this supervisor.
type GroupView struct {
	Group
	Damped bool
	Wait   time.Duration // until a group that is up counts as up
}

// Groups returns this supervisor's groups.
func (m *Machine) Groups() []GroupView {
	views := make([]GroupView, len(m.health.groups))
	for i := range m.health.groups {
		g := &m.health.groups[i]
		views[i] = GroupView{g.Group, g.up, g.damper.Wait(m.clock())}
	}
	return views
}

// A View is the cluster as this member saw it at its last step.
type View struct {
	Standing
	ActiveSince time.Time // zero if it is not known
	Features    map[Feature]bool
	Supervisors []SupervisorView
	// InContact counts the members in mutual contact, this one included.
	InContact int
	Leased    bool
	Problems  []string
}

// A SupervisorView is one supervisor in a View.
type SupervisorView struct {
	Member // Allowed is the value in force
	Contact
	Phase      Phase
	Healthy    bool
	RequiredUp int
	Freshness  Freshness
	Lag        uint64
	// NotReady has a phrase for each reason why it could not, or should not,
	// have the role now. It leaves groups and failing checks to the caller.
	NotReady []string
}

// View returns all that status needs.
func (m *Machine) View() View {
	v := View{
		Standing: m.Standing(), Features: map[Feature]bool{}, InContact: m.contacts.count(isMutual) + 1,
		Leased: m.cfg.Quorum && m.role.phase == Active && m.now < m.lease.end(), Problems: m.problems(),
	}
	if v.Active != "" && m.vacancy.activeSince != never {
		v.ActiveSince = m.timeOf(m.vacancy.activeSince)
	}
	for _, f := range Features() {
		v.Features[f] = m.gate.feature(f)
	}
	for _, c := range m.tabulate("", anyPeer) {
		fit := m.fitnessOf(c.Name)
		s := SupervisorView{
			Member: Member{c.Name, c.ID, c.Allowed}, Contact: m.Contact(c.Name), Phase: m.stanceOf(c.Name).Phase,
			Healthy: c.Healthy, RequiredUp: len(fit.Up), Freshness: fit.Freshness,
		}
		if v.Active != "" {
			s.Lag = fit.Freshness.Behind(m.fitnessOf(v.Active).Freshness)
		}
		s.NotReady = m.notReady(s)
		v.Supervisors = append(v.Supervisors, s)
	}
	return v
}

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
	if slices.Contains([]Obstacle{Answered, StillParked, Unconfirmed, FenceFailed}, stance.Waiting) {
		reasons = append(reasons, stance.Waiting.String())
	}
	if m.fitnessOf(s.Name).Struck && stance.Phase != Active {
		reasons = append(reasons, "it lost the role to a failing check")
	}
	switch {
	case stance.Phase == Active:
	case stance.Barred:
		reasons = append(reasons, "it failed to take the role: "+stance.Setback)
	case p != nil && m.now < m.standbys.of(p).passedOverUntil:
		reasons = append(reasons, fmt.Sprintf("a handover to it failed, so it is passed over for %s more", brief(m.standbys.of(p).passedOverUntil-m.now)))
	}
	return reasons
}

func (m *Machine) problems() (problems []string) {
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	active := m.active()
	switch {
	case active != "" || m.moving():
	case m.candidacy.waiting == Answered, m.candidacy.waiting == StillParked:
		add("no active is heard, and %s does not take over: %s", m.cfg.Self, m.candidacy.waiting)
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
		if own, theirs := m.health.fitness.groups(), p.beat.Fitness.groups(); p.heard && p.supervisor() && m.self.ID != 0 && own != theirs {
			add("%s has %d required groups and %s has %d, so elections count only those that both have", m.cfg.Self, own, p.Name, theirs)
		}
		if p.heard && p.supervisor() && !p.beat.Fitness.Freshness.Known {
			add("%s's freshness is unknown, and ranks last; `regent status` there says why", p.Name)
		}
	}
	if m.everyoneDeaf() {
		add(personNeeded)
	}
	if m.lease.outOfReach() {
		add("only %d of %d voters are in contact, which is no majority", m.contacts.count(isMutual)+1, len(m.cfg.Members))
	}
	if m.lease.recovered {
		add("%s goes on without a majority, as an operator ordered; bring the other voters back", m.cfg.Self)
	}
	return problems
}
