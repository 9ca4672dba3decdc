package election

import (
	"slices"
	"time"
)

// Placed reports that the addresses are in place.
func (m *Machine) Placed(epoch uint64) { m.me.Placed = max(m.me.Placed, epoch) }

// Lost reports that the role is no longer in place: the guard has taken it,
// or, if err is not nil, it could not be taken.
func (m *Machine) Lost(epoch uint64, err error) {
	switch {
	case m.me.Phase != Active || epoch < m.term.first:
	case err != nil:
		m.term.fault = err.Error()
	default:
		m.term.lost = stalled
	}
}

const stalled = "the agent stalled past its deadline"

// govern is the active's step.
func (m *Machine) govern() {
	if reason := m.disqualification(); reason != "" {
		m.stepDown(reason)
		return
	}
	if m.recovered && m.now < m.leaseEnd() {
		m.recovered, m.disk.dirty = false, true
		m.note(TopicRole, "", "a majority backs %s again, so the recovery is over", m.cfg.Self)
	}
	if m.settleRivals() {
		return
	}
	switch {
	case m.stopping:
		m.leave()
	case m.me.Placed < m.term.first, m.obeyOrder():
	case m.disallowed():
		c := m.called
		c.trigger, c.cause = TriggerOperator, m.cfg.Self+" was disallowed"
		m.abdicate(c)
	default:
		m.reconsider()
	}
}

// disallowed reports whether the active has lost its leave to lead. A command
// that takes it has passed the gate; a reloaded file has not, and waits for it.
func (m *Machine) disallowed() bool {
	_, commanded := m.settings.flag(AllowedFlag, m.cfg.Self)
	return !m.allowed() && (commanded || m.settings.Vetoes.Len() == 0)
}

// disqualification returns why the active must go whatever the gate says.
func (m *Machine) disqualification() string {
	t := &m.term
	switch {
	case t.fault != "":
		m.bar()
		m.me.Setback = clip(t.fault)
		m.refuseOrders(m.cfg.Self, m.cfg.Self+" did not take the role: "+t.fault)
		return t.fault
	case m.needsMajority() && m.now < m.speech.sent+m.cfg.lease() && (m.now >= t.holdUntil || m.reached(m.leaseEnd()-m.cfg.Timeout/24)):
		// It goes a little early, so that the guard need not step in.
		return "no majority renewed its lease"
	case m.now >= t.holdUntil:
		return stalled
	case m.me.Unable == Isolated && m.takeoverGate() == NoObstacle && !t.isolationWaived:
		return Isolated.String()
	}
	t.isolationWaived = t.isolationWaived && m.me.Unable == Isolated
	return t.lost
}

func (m *Machine) stepDown(reason string) {
	m.warn(TopicRole, "%s steps down: %s", m.cfg.Self, reason)
	m.drop("", reason)
}

// abdicate gives the role up, to the best standby if there is one.
func (m *Machine) abdicate(c call) {
	table := m.tabulate(m.cfg.Self, m.eligible)
	rest := slices.DeleteFunc(slices.Clone(table), func(c Candidate) bool { return c.Name == m.cfg.Self })
	d := Decide(rest)
	if d.Winner.Name == "" {
		m.stepDown(c.cause + ", and no standby can take over")
		return
	}
	if !m.allowed() {
		d = Decide(table)
	}
	m.handOver(c.record(m.cfg.Self, d, table), true)
}

// reconsider holds the election that is due, if one is.
func (m *Machine) reconsider() {
	c := m.called
	if m.settings.Vetoes.Len() > 0 && c.trigger != "" && !slices.ContainsFunc(m.settings.Vetoes.List(), isOperators) {
		return // it is held when the restart is over
	}
	m.called = call{}
	if obstacle := m.gate(c.trigger); obstacle != NoObstacle && c.trigger != "" {
		m.warn(TopicElection, "no election, although %s: %s", c.cause, m.describeGate(obstacle))
		c = call{}
	}
	m.trackChallengers()
	immediate, chosen := c.trigger != "", m.eligible
	if !immediate {
		if c, chosen = m.challenge(); c.trigger == "" {
			m.me.Asks = Ticket{}
			return
		}
	}
	table := m.tabulate(m.cfg.Self, chosen)
	ranked := table
	if c.trigger == TriggerPreempt {
		ranked = preempting(slices.Clone(table))
	}
	d := Decide(ranked)
	switch {
	case d.Winner.Name == m.cfg.Self:
		record := c.record(m.cfg.Self, d, table)
		record.Epoch, record.Kept, m.me.Asks = m.me.Epoch, true, Ticket{}
		m.do(Effect{Action: Confirm, Epoch: m.me.Epoch, Record: record})
	case c.trigger != TriggerOperator && m.mayBeShared() && !m.verifiedBy(m.peer(d.Winner.Name)):
		if immediate {
			m.called = c
		}
	default:
		urgent := c.trigger == TriggerGroupLost || c.trigger == TriggerCheckFailed || c.trigger != TriggerOperator && m.deaf()
		m.handOver(c.record(m.cfg.Self, d, table), !urgent)
	}
}

// verifiedBy asks the standbys to measure afresh, and reports if p has.
func (m *Machine) verifiedBy(p *peer) bool {
	if m.me.Asks == (Ticket{}) {
		m.me.Asks = m.ticket()
	}
	return p.beat.Stance.Verified == m.me.Asks
}

// deaf reports whether every required group is down.
func (m *Machine) deaf() bool {
	return m.own.fitness.deaf() && m.feature(InterfaceElection)
}

// trackChallengers notes since when each standby has outranked the active.
func (m *Machine) trackChallengers() {
	table := m.tabulate(m.cfg.Self, able)
	own := column(table, m.cfg.Self)
	plain := own
	plain.Incumbent, plain.Freshness = false, Freshness{}
	for _, p := range m.peers {
		c := column(table, p.Name)
		better, _ := compare(&c, &own)
		c.Freshness = Freshness{}
		higher, _ := compare(&c, &plain)
		m.track(&p.betterSince, better > 0)
		m.track(&p.higherSince, higher > 0)
	}
}

func (m *Machine) track(since *time.Duration, holds bool) {
	if !holds {
		*since = never
	} else if *since == never {
		*since = m.now
	}
}

// challenge returns the election that a standby has waited long enough for.
func (m *Machine) challenge() (call, func(*peer) bool) {
	if m.gate(TriggerGain) != NoObstacle {
		return call{}, nil
	}
	if p := m.find(m.gained); p != nil {
		if p.joined > m.term.since && p.betterSince <= p.joined+m.cfg.Settle {
			return call{trigger: TriggerJoin, cause: p.Name + " joined " + brief(m.now-p.joined) + " ago"}, m.gained
		}
		return call{trigger: TriggerGain, cause: p.Name + " has outranked " + m.cfg.Self + " for " + brief(m.now-p.betterSince)}, m.gained
	}
	if p := m.find(m.preempts); p != nil {
		return call{trigger: TriggerPreempt, cause: "preempt is on, and " + p.Name + " has been stable for " + brief(m.now-p.higherSince)}, m.preempts
	}
	return call{}, nil
}

func (m *Machine) gained(p *peer) bool {
	return p.betterSince != never && m.reached(m.gainDue(p)) && m.fitToSucceed(p)
}

func (m *Machine) preempts(p *peer) bool {
	return p.higherSince != never && m.feature(Preempt) &&
		m.reached(max(p.higherSince+m.cfg.PreemptAfter, m.earliest(p))) && m.fitToSucceed(p)
}

func (m *Machine) gainDue(p *peer) time.Duration {
	return max(p.betterSince+m.cfg.Settle, m.earliest(p))
}

// earliest applies the active's immunity, and the wait for one that has joined.
func (m *Machine) earliest(p *peer) time.Duration {
	earliest := m.term.immuneUntil
	if m.deaf() {
		earliest = 0
	}
	if p.joined > m.term.since {
		earliest = max(earliest, p.joined+m.cfg.Damping.UpHold)
	}
	return earliest
}

// fitToSucceed spares the clients a second wait for data that has not come.
func (m *Machine) fitToSucceed(p *peer) bool {
	return m.eligible(p) && (m.deaf() || p.beat.Fitness.Freshness.Compare(p.owes) >= 0 ||
		p.beat.Fitness.Freshness.Compare(m.own.fitness.Freshness) >= 0)
}
