package election

import (
	"fmt"
	"slices"
)

// An Assumption supposes that a required group of a supervisor is down.
type Assumption struct{ Node, Group string }

// An Explanation is the election that would be held now.
type Explanation struct {
	Candidates []Candidate
	Decision   Decision
	// HeldBack has a sentence for each thing that holds the election back.
	HeldBack []string
}

// Explain ranks the supervisors in contact. Its error is an ErrUnknown.
func (m *Machine) Explain(down []Assumption) (Explanation, error) {
	for _, a := range down {
		if _, err := m.supervisor(a.Node); err != nil {
			return Explanation{}, err
		}
		fit, key := m.fitnessOf(a.Node), groupKey(a.Group)
		if m.Contact(a.Node).Known && !slices.Contains(fit.Up, key) && !slices.Contains(fit.Down, key) {
			_, err := reject(ErrUnknown, "%s has no required group %q; `regent status` lists its groups", a.Node, a.Group)
			return Explanation{}, err
		}
	}
	active := m.active()
	e := Explanation{Candidates: slices.Clone(m.tabulateWith(&m.gate.settings, down, active, isMutual))}
	e.Decision = Decide(e.Candidates)
	add := func(format string, args ...any) { e.HeldBack = append(e.HeldBack, fmt.Sprintf(format, args...)) }
	if m.gate.vetoed() {
		add("%s", m.gate.describeVetoes())
	}
	if !m.gate.feature(AutoFailover) {
		add("%s", FailoverOff)
	}
	if !m.gate.feature(InterfaceElection) {
		add("feature interface_election is off, so links do not count")
	}
	winner := e.Decision.Winner.Name
	if winner == "" || winner == active {
		return e, nil
	}
	p, stance := m.contacts.named(winner), m.stanceOf(winner)
	switch obstacle := max(stance.Unable, stance.Waiting); {
	case obstacle != NoObstacle && obstacle != Vetoed && obstacle != FailoverOff:
		add("%s: %s", winner, m.describe(winner, obstacle))
	case stance.Barred:
		add("%s failed to take the role lately: %s", winner, stance.Setback)
	case len(down) > 0 || active == "" || len(e.HeldBack) > 0:
	case active != m.cfg.Self:
		add("%s must outrank %s for a while (election.settle, election.immunity, and damping.up_hold after joining); `regent explain` on %s shows the time left", winner, active, active)
	default:
		e.HeldBack = m.waits(p)
	}
	return e, nil
}

// waits lists what a standby that outranks this active still has to wait for.
func (m *Machine) waits(p *peer) (waits []string) {
	if m.standbys.of(p).betterSince == never {
		return nil
	}
	if left := m.standbys.of(p).betterSince + m.cfg.Settle - m.now; left > 0 {
		waits = append(waits, fmt.Sprintf("%s's gain must stand for %s more (election.settle)", p.Name, brief(left)))
	}
	if left := m.role.term.immuneUntil - m.now; left > 0 && !m.useless() {
		waits = append(waits, fmt.Sprintf("%s is immune for %s more (election.immunity)", m.cfg.Self, brief(left)))
	}
	if left := p.mutualSince + m.cfg.Damping.UpHold - m.now; left > 0 && m.joinedThisTerm(p) {
		waits = append(waits, fmt.Sprintf("%s has just joined, and must stay for %s more (damping.up_hold)", p.Name, brief(left)))
	}
	if left := m.standbys.of(p).passedOverUntil - m.now; left > 0 {
		waits = append(waits, fmt.Sprintf("a handover to %s failed, so it is passed over for %s more", p.Name, brief(left)))
	} else if !m.fitToSucceed(p) {
		waits = append(waits, fmt.Sprintf("%s's data is behind", p.Name))
	}
	return waits
}
