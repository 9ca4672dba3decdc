package election

import (
	"fmt"
	"time"
)

// A term is this supervisor's hold on the role, from its claim until it is spent.
type term struct {
	first  uint64 // its first epoch; a merge raises the present one
	after  uint64 // the epoch of the last appointment before its claim
	record Record
	// claimed is when the claim was made, and vacant when the handover or the
	// loss that led to it began.
	claimed, vacant time.Duration
	gated           bool  // it stands only while takeoverGate is open
	giver           *peer // who offered the role, if the offer is to be checked

	inspected, prepared bool
	fault               string // why this box cannot have the role
	lost                string // why it no longer has it

	since, immuneUntil, holdUntil time.Duration
	announced                     time.Duration
	merge                         Record // the verdict on a rival
	released                      bool
	isolationWaived               bool // an operator forced the role on a box that is cut off
}

func (m *Machine) claim(epoch uint64, record Record) {
	record.Epoch = epoch
	m.me.Phase, m.me.Setback, m.handover = Claiming, "", nil
	m.term = term{after: m.me.Last.Epoch, record: record, claimed: m.now, vacant: never}
	m.backSelf(epoch)
	m.do(Effect{Action: Inspect, Epoch: epoch})
}

// answerOffer takes up an offer to this supervisor, and reports if there is one.
func (m *Machine) answerOffer() bool {
	p := m.find(func(p *peer) bool {
		o := p.beat.Offer
		return p.mutual && o != nil && o.Record.To == m.cfg.Self && o.Life == m.life && o.Record.Epoch > m.me.Spent
	})
	if p == nil {
		return false
	}
	if !m.free() {
		return true
	}
	offer := p.beat.Offer
	epoch := offer.Record.Epoch
	if epoch <= m.voter.voted {
		epoch = max(epoch, m.me.Floor) + 1
	}
	m.claim(epoch, offer.Record)
	m.term.vacant = m.now - offer.Took
	if offer.Record.Trigger != TriggerStop && offer.Record.Criterion != Ordered {
		m.term.giver = p
	}
	return true
}

// Inspected answers the effect Inspect.
func (m *Machine) Inspected(epoch uint64) {
	m.term.inspected = m.term.inspected || epoch == m.me.Epoch
}

// Prepared answers the effect Prepare; err is the failure of before_active.
func (m *Machine) Prepared(epoch uint64, err error) {
	if m.me.Phase != Preparing || epoch != m.me.Epoch {
		return
	}
	if m.term.prepared = true; err != nil {
		m.term.fault = err.Error()
	}
}

func (m *Machine) pursueClaim() {
	t := &m.term
	if reason := m.objection(); reason != "" {
		m.withdraw(reason)
		return
	}
	backing := m.backedUntil()
	switch {
	case m.me.Phase == Preparing && m.reached(backing):
		m.withdraw("it lost the backing of its peers")
	case m.me.Phase == Preparing:
		if t.prepared && m.now+m.cfg.Timeout/6 < backing {
			m.take()
		}
	case m.now < backing && m.covered(m.me.Epoch):
		if t.inspected {
			m.me.Phase = Preparing
			m.do(Effect{Action: Prepare, Epoch: m.me.Epoch, Reason: t.record.Reason})
		}
	case m.reached(t.claimed + 2*m.cfg.Timeout):
		m.withdraw("its peers did not back it")
		// Claimants that do not hear each other try again at different times.
		m.vacancy.pausedUntil = m.now + m.cfg.Interval*time.Duration(m.count(func(p *peer) bool { return p.ID > m.self.ID }))
	}
}

// backedUntil returns when the grants that the claim needs run out.
func (m *Machine) backedUntil() time.Duration {
	if m.needsMajority() {
		return m.leaseEnd()
	}
	until := forever
	for _, p := range m.peers {
		if p.awaited && !p.gone() {
			until = min(until, p.granted+m.cfg.lease())
		}
	}
	return until
}

// objection returns why the claim must be given up, or "".
func (m *Machine) objection() string {
	t := &m.term
	switch {
	case t.fault != "":
		m.bar()
		return t.fault
	case m.stopping:
		return Stopping.String()
	case !m.allowed():
		return NotAllowed.String()
	case m.me.Unable == NoMajority:
		return NoMajority.String()
	case t.gated && m.takeoverGate() != NoObstacle:
		return m.takeoverGate().String()
	case m.me.Last.Epoch != t.after:
		// The checks before the claim were made without knowing of it.
		return m.me.Last.Node + " was appointed meanwhile"
	}
	for _, p := range m.peers {
		s := &p.beat.Stance
		if p.heard && s.Phase.engaged() && (precedes(s, p.ID, &m.me, m.self.ID) || !p.mutual && !m.cfg.Quorum) {
			return fmt.Sprintf("%s is %s", p.Name, s.Phase)
		}
	}
	if t.giver != nil && t.inspected {
		table := m.tabulate(t.giver.Name, func(p *peer) bool { return p == t.giver })
		if t.record.Trigger == TriggerPreempt {
			preempting(table)
		}
		if d := Decide(table); d.Winner.Name == t.giver.Name {
			return "on a fresh look it is no better than " + t.giver.Name
		}
	}
	return ""
}

// bar has others passed over this supervisor after a fault of its own.
func (m *Machine) bar() {
	m.vacancy.barredUntil, m.vacancy.pausedUntil = m.now+m.cfg.Immunity, m.now+retryPause
}

func (m *Machine) withdraw(reason string) {
	m.warn(TopicElection, "%s does not take the role: %s", m.cfg.Self, reason)
	m.me.Setback = clip(reason)
	m.refuseOrders(m.cfg.Self, m.cfg.Self+" did not take the role: "+reason)
	m.spend()
}

func (m *Machine) take() {
	effect := Effect{Action: Take, Epoch: m.me.Epoch, Reason: m.term.record.Reason, Record: m.term.record}
	if m.term.vacant != never {
		effect.Began = m.start.Add(m.term.vacant)
	}
	m.assume()
	m.term.immuneUntil, m.vacancy.since = m.now+m.cfg.Immunity, m.now
	m.do(effect)
}

func (m *Machine) assume() {
	m.me.Phase, m.me.Yielded, m.recovery = Active, Appointment{}, call{}
	m.me.Unheard = m.find(func(p *peer) bool { return p.known }) == nil
	m.setLast(m.appointment())
	m.term.since, m.term.announced, m.term.holdUntil = m.now, m.now, forever
	m.assess()
	m.vacancy = vacancy{settled: true, mine: true, since: never}
	m.takeover.answered, m.takeover.probed = false, never
	for _, p := range m.peers {
		p.rivalSince, p.betterSince, p.higherSince = never, never, never
	}
}

func (m *Machine) appointment() Appointment { return Appointment{m.cfg.Self, m.me.Epoch} }
