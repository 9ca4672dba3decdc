package election

import "time"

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
	// Waiting is why this supervisor does not fill a vacancy or, if it is active,
	// does not start its duties.
	Waiting Obstacle
	// Recovered says that it goes on without a majority, as an operator ordered.
	Recovered bool
}

// Standing returns where the role is.
func (m *Machine) Standing() Standing {
	s := Standing{Phase: m.role.phase, Epoch: m.epochs.last.Epoch, Last: m.epochs.last, Digest: m.gate.digest, Waiting: m.candidacy.waiting, Recovered: m.lease.recovered}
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
		s.Starting = !m.vacancy.seenActive && m.now < m.cfg.startLimit()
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
func (m *Machine) Groups() []GroupView { return m.health.required.views() }

// Links returns the interfaces that are to carry this supervisor's virtual addresses.
func (m *Machine) Links() []GroupView { return m.health.links.views() }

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
	Waiting    Obstacle // as in Standing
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
			Waiting: m.stanceOf(c.Name).Waiting, Healthy: c.Healthy, RequiredUp: len(fit.Up), Freshness: fit.Freshness,
		}
		if v.Active != "" {
			s.Lag = fit.Freshness.Behind(m.fitnessOf(v.Active).Freshness)
		}
		s.NotReady = m.notReady(s)
		v.Supervisors = append(v.Supervisors, s)
	}
	return v
}
