package election

import "slices"

const stalled = "the agent stalled past its deadline"

// lead is the active's step. It steps down if it must, and otherwise holds the
// election that is due, if one is.
func (m *Machine) lead() {
	if fault := m.role.term.fault; fault != "" {
		m.candidacy.blame()
		m.failToTake(fault)
		m.stepDown(fault)
		return
	}
	if reason := m.mustStepDown(); reason != "" {
		m.stepDown(reason)
		return
	}
	if m.lease.recovered && m.now < m.lease.end() {
		m.lease.setRecovered(false)
		m.note(TopicRole, "", "a majority backs %s again, so the recovery is over", m.cfg.Self)
	}
	if m.orders.fulfil() {
		m.overrideWait()
	}
	contested := m.settleRivals()
	if m.role.phase != Active {
		return
	}
	m.startDuties()
	switch {
	case contested:
	case m.stopping:
		if !m.park() {
			m.resign(call{trigger: TriggerStop, cause: m.cfg.Self + " is stopping"})
		}
	case !m.role.addressesPlaced(), m.obeyOrder():
	case m.gate.disallowed():
		m.resign(call{TriggerOperator, m.calls.due.by, m.cfg.Self + " was disallowed"})
	default:
		m.holdElection()
	}
}

// mustStepDown returns why the active must go whatever the gate says, or "".
func (m *Machine) mustStepDown() string {
	t, isolated := &m.role.term, m.candidacy.ruledOut == Isolated
	if !isolated {
		m.role.inTouch()
	}
	punctual := m.now < m.sender.sentAt+m.cfg.lease()
	switch {
	case m.lease.needed() && punctual && (m.now >= t.holdUntil || m.reached(m.lease.end()-m.cfg.stepDownLead())):
		return "no majority renewed its lease"
	case m.now >= t.holdUntil:
		return stalled
	case isolated && m.takeoverGate() == NoObstacle && !t.forcedInIsolation:
		return Isolated.String()
	case t.tripped:
		return stalled
	}
	return ""
}

func (m *Machine) stepDown(reason string) {
	m.warn(TopicRole, "%s steps down: %s", m.cfg.Self, reason)
	m.release("", reason)
}

// resign gives the role up, to the best standby if there is one.
func (m *Machine) resign(c call) {
	table := m.tabulate(m.cfg.Self, m.eligible)
	d := Decide(slices.DeleteFunc(slices.Clone(table), func(c Candidate) bool { return c.Name == m.cfg.Self }))
	if d.Winner.Name == "" {
		m.stepDown(c.cause + ", and no standby can take over")
		return
	}
	if !m.gate.allowed() {
		d = Decide(table) // the same winner, with "allowed" as the reason
	}
	m.handOver(c.record(m.cfg.Self, d, table), true)
}

// holdElection ranks this active against the standbys, if something has called
// for that or a standby has outranked it for long enough, and acts on the result.
func (m *Machine) holdElection() {
	if m.calls.due.trigger != "" && m.gate.restarting() {
		return // the call is kept until the restart is over
	}
	c := m.passGate(m.calls.take())
	m.standbys.compare(m.tabulate(m.cfg.Self, isCandidate), m.contacts.peers)
	called, entrants := c.trigger != "", m.eligible
	if !called {
		if c, entrants = m.challenge(); c.trigger == "" {
			m.recheck.withdraw()
			return
		}
	}
	table := m.tabulate(m.cfg.Self, entrants)
	d := Decide(table)
	if c.trigger == TriggerPreempt {
		d = Decide(preempting(slices.Clone(table)))
	}
	switch {
	case d.Winner.Name == m.cfg.Self:
		record := c.record(m.cfg.Self, d, table)
		record.Epoch, record.Kept = m.role.epoch, true
		m.recheck.withdraw()
		m.do(Effect{Action: Confirm, Epoch: m.role.epoch, Record: record})
	case c.trigger != TriggerOperator && m.health.mayBeShared() && !m.recheck.doneBy(m.contacts.named(d.Winner.Name)):
		if called {
			m.calls.add(c) // held again when the winner has measured afresh
		}
	default:
		failing := c.trigger.isFault() || c.trigger != TriggerOperator && m.useless()
		m.handOver(c.record(m.cfg.Self, d, table), !failing)
	}
}

// passGate returns the call, or none if a veto or a feature holds it back.
func (m *Machine) passGate(c call) call {
	if obstacle := m.gate.toElection(c.trigger); obstacle != NoObstacle && c.trigger != "" {
		m.warn(TopicElection, "no election, although %s: %s", c.cause, m.gate.describe(obstacle))
		return call{}
	}
	return c
}

// challenge returns the election that a standby has waited long enough for,
// and which standbys stand in it.
func (m *Machine) challenge() (call, func(*peer) bool) {
	if m.gate.toElection(TriggerGain) != NoObstacle {
		return call{}, nil
	}
	if p := m.contacts.find(m.gained); p != nil {
		since := m.standbys.of(p).betterSince
		if m.joinedThisTerm(p) && since <= p.mutualSince+m.cfg.Settle {
			return call{trigger: TriggerJoin, cause: p.Name + " joined " + brief(m.now-p.mutualSince) + " ago"}, m.gained
		}
		return call{trigger: TriggerGain, cause: p.Name + " has outranked " + m.cfg.Self + " for " + brief(m.now-since)}, m.gained
	}
	if p := m.contacts.find(m.preempts); p != nil {
		stable := brief(m.now - m.standbys.of(p).higherSince)
		return call{trigger: TriggerPreempt, cause: "preempt is on, and " + p.Name + " has been stable for " + stable}, m.preempts
	}
	return call{}, nil
}

func (m *Machine) gained(p *peer) bool {
	since := m.standbys.of(p).betterSince
	return since != never && m.reached(max(since+m.cfg.Settle, m.earliestChallenge(p))) && m.fitToSucceed(p)
}

func (m *Machine) preempts(p *peer) bool {
	since := m.standbys.of(p).higherSince
	return since != never && m.gate.feature(Preempt) && m.reached(max(since+m.cfg.PreemptAfter, m.earliestChallenge(p))) && m.fitToSucceed(p)
}

func (m *Machine) joinedThisTerm(p *peer) bool { return p.mutualSince > m.role.term.activeSince }

// earliestChallenge applies the active's immunity, and the wait for a standby
// that has joined, which keeps a crash loop from moving the role.
func (m *Machine) earliestChallenge(p *peer) moment {
	earliest := m.role.term.immuneUntil
	if m.useless() {
		earliest = 0
	}
	if m.joinedThisTerm(p) {
		earliest = max(earliest, p.mutualSince+m.cfg.Damping.UpHold)
	}
	return earliest
}

// fitToSucceed spares the clients a second wait for data that has not come.
func (m *Machine) fitToSucceed(p *peer) bool {
	has := p.beat.Fitness.Freshness
	return m.eligible(p) && (m.useless() || has.Compare(m.standbys.of(p).owes) >= 0 || has.Compare(m.health.fitness.Freshness) >= 0)
}
