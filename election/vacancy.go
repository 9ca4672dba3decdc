package election

import "time"

// retryPause spaces the attempts of a supervisor that fails to take a role
// which nobody else can take.
const retryPause = time.Second

// vacancy is what a standby knows of the role while it does not have it.
type vacancy struct {
	settled bool          // somebody has been active since this member's start
	watched *peer         // the last peer seen active, unless this member was since
	epoch   uint64        // its term
	since   time.Duration // when that term, or our own, was first seen
	mine    bool          // this life held the role, and has backed nobody since
	ended   string        // why this member gave the role up, if it did

	returning   call // set if a failed handover entitles it to the role
	barredUntil time.Duration
	pausedUntil time.Duration
	verifying   Ticket
}

func (v *vacancy) watch(p *peer, now time.Duration) {
	if v.watched != p || v.epoch != p.beat.Stance.Epoch {
		v.since = now
		if !v.settled {
			v.since = never // it began before we listened
		}
	}
	v.settled, v.watched, v.epoch, v.mine, v.returning = true, p, p.beat.Stance.Epoch, false, call{}
}

func (m *Machine) standBy() {
	m.called = call{}
	if p := m.find(isActive); m.recovered && p != nil && p.mutual && m.count(isMutual) >= m.others() {
		m.recovered, m.disk.dirty = false, true
	}
	if m.handover != nil && m.awaitSuccessor() {
		return
	}
	if m.stopping {
		m.me.Phase, m.over = Stopped, true
		m.do(Effect{Action: Exit})
		return
	}
	if m.self.ID == 0 || m.answerOffer() {
		return
	}
	if m.find(isBusy) == nil {
		m.me.Waiting = m.fillVacancy()
		return
	}
	m.answerAsk()
	m.anticipate()
}

// answerAsk measures afresh when the active wants to know before it hands over.
func (m *Machine) answerAsk() {
	p := m.find(isActive)
	if p == nil || !p.mutual {
		return
	}
	if ask := p.beat.Stance.Asks; ask != (Ticket{}) && ask != m.vacancy.verifying {
		m.vacancy.verifying = ask
		m.do(Effect{Action: Verify, Ticket: ask})
	}
}

// Verified answers the effect Verify.
func (m *Machine) Verified(t Ticket) {
	if t == m.vacancy.verifying {
		m.me.Verified = t
	}
}

// fillVacancy claims a role that nobody is heard to have, or says why not.
func (m *Machine) fillVacancy() Obstacle {
	order, ordered := m.orderFor(m.cfg.Self)
	ordered = ordered && (order.Force || m.settings.Vetoes.Len() == 0)
	waived := ordered && m.allowed() && (m.me.Unable == Lagging || m.me.Unable == Isolated && order.Force)
	if m.me.Unable != NoObstacle && !waived {
		return m.me.Unable
	}
	c, entitled := m.entitlement(order, ordered)
	if !ordered {
		if obstacle := m.awaitTurn(entitled); obstacle != NoObstacle {
			return obstacle
		}
	}
	if !ordered || !order.Force {
		if obstacle := m.excludeSilent(); obstacle != NoObstacle {
			return obstacle
		}
	}
	if !m.free() || m.needsMajority() && m.count(m.mayBackUs) < m.others() {
		return VotersEngaged
	}

	table := m.contenders()
	d := Decide(table)
	switch {
	case ordered:
		d = Decision{Winner: column(table, m.cfg.Self), Criterion: Ordered}
	case entitled:
		table = m.tabulate(m.cfg.Self, m.eligible)
		d = Decision{Winner: column(table, m.cfg.Self), Criterion: Incumbent}
	}
	m.claim(m.me.Floor+1, c.record(m.me.Last.Node, d, table))
	m.term.gated, m.term.isolationWaived = !ordered && !entitled, m.me.Unable == Isolated
	if p := m.vacancy.watched; p != nil {
		m.term.vacant = p.lastHeard
		if p.gone() {
			m.term.vacant = p.left
		}
	}
	return NoObstacle
}

// entitlement returns the cause of the election, and whether the role is this
// supervisor's by right rather than by rank.
func (m *Machine) entitlement(order Order, ordered bool) (call, bool) {
	v := &m.vacancy
	switch p := m.peer(m.me.Last.Node); {
	case ordered:
		return order.call(), false
	case m.recovered && m.recovery.trigger != "" && m.gate(TriggerResume) == NoObstacle:
		return m.recovery, false
	case v.returning.trigger != "":
		return v.returning, true
	case m.me.Last.Node == m.cfg.Self && m.gate(TriggerResume) != NoObstacle:
		return call{trigger: TriggerResume, cause: "it was active last, and the roles are frozen"}, true
	case !v.settled:
		return call{trigger: TriggerStart, cause: "nobody was active after the start"}, false
	case p == nil:
		return call{trigger: TriggerStepDown, cause: m.cfg.Self + " had stepped down: " + v.ended}, false
	case p.heard:
		return call{trigger: TriggerStepDown, cause: p.Name + " no longer has the role"}, false
	case p.gone():
		return call{trigger: TriggerStop, cause: p.absence()}, false
	default:
		return call{trigger: TriggerSilence, cause: p.absence()}, false
	}
}

// awaitTurn applies the gate, the wait at boot and the ranking.
func (m *Machine) awaitTurn(entitled bool) Obstacle {
	if obstacle := m.takeoverGate(); obstacle != NoObstacle && !entitled {
		return obstacle
	}
	if !m.vacancy.settled && !m.recovered && m.find(m.expected) != nil {
		return Booting
	}
	if (!entitled || m.me.Barred) && m.outranked() {
		return Outranked
	}
	if !m.reached(m.vacancy.pausedUntil) {
		return Pausing
	}
	return NoObstacle
}

// expected matches a supervisor that the first election should wait for.
func (m *Machine) expected(p *peer) bool {
	switch {
	case !p.supervisor():
		return false
	case !p.known:
		return !m.reached(m.cfg.BootWait)
	}
	// It needs a round or two to hear the others.
	return p.heard && !able(p) && !m.reached(p.firstHeard+m.cfg.Timeout)
}

func (m *Machine) outranked() bool {
	if m.takeoverGate() != NoObstacle {
		return false // nobody else will claim it
	}
	// In a pair, the one that does not hear the other cannot know to hold back.
	deaf := func(p *peer) bool { return p.heard && !p.mutual && p.beat.Stance.Unable == NoObstacle }
	if !m.cfg.Quorum && m.find(deaf) != nil {
		return true
	}
	// The last active, back from a partition, needs a round to hear the others.
	if p := m.peer(m.me.Last.Node); p != nil && p.heard && !able(p) && !m.reached(p.returned+m.cfg.Timeout) {
		return true
	}
	table := m.contenders()
	for _, c := range table {
		resumes := c.Name == m.me.Last.Node && m.settings.Vetoes.Len() > 0
		if c.Name != m.cfg.Self && c.Allowed && (resumes || m.me.Barred) {
			return true
		}
	}
	return Decide(table).Winner.Name != m.cfg.Self
}

// contenders is the table for a vacancy. An active that had to step down, as
// when a switch rebooted under all, is still the incumbent if it has not
// restarted since. Nobody waits for a supervisor that is still booting.
func (m *Machine) contenders() []Candidate {
	incumbent := m.me.Last.Node
	if m.Contact(incumbent).Known && m.stanceOf(incumbent).Placed < m.me.Last.Epoch {
		incumbent = ""
	}
	return m.tabulate(incumbent, func(p *peer) bool {
		return m.eligible(p) && (!m.vacancy.settled || p.beat.Stance.Waiting != Booting)
	})
}

// mayBackUs keeps a claim that cannot win from using up an epoch.
func (m *Machine) mayBackUs(p *peer) bool {
	return p.mutual && (p.beat.Backs.Node == "" || p.beat.Backs.Node == m.cfg.Self)
}
