package election

import (
	"fmt"
	"time"
)

// claim asks the others for their votes, and the box for a fresh look at its links.
func (m *Machine) claim(epoch uint64, c claim) {
	assert(m.handover.to == nil, "a supervisor claims nothing while its offer stands")
	c.after = m.epochs.last.Epoch
	m.openTerm(Claiming, epoch, c)
	m.do(Effect{Action: Inspect, Epoch: epoch})
}

// pursueClaim is the step of the phases Claiming and Preparing.
func (m *Machine) pursueClaim() {
	t := &m.role.term
	if t.fault != "" {
		m.candidacy.blame()
		m.withdraw(t.fault)
		return
	}
	if reason := m.objection(); reason != "" {
		m.withdraw(reason)
		return
	}
	backedUntil := m.lease.backedUntil()
	switch {
	case m.role.phase == Preparing && m.reached(backedUntil):
		m.withdraw("it lost the backing of its peers")
	case m.role.phase == Preparing:
		if t.prepared && m.now+m.cfg.leaseToBegin() < backedUntil {
			m.take()
		}
	case m.now < backedUntil && m.epochs.usable(m.role.epoch):
		if t.inspected {
			m.become(Preparing)
			m.do(Effect{Action: Prepare, Epoch: m.role.epoch, Reason: t.record.Reason})
		}
	case m.reached(t.claimedAt + m.cfg.claimLimit()):
		m.withdraw("its peers did not back it")
		// Claimants that do not hear each other try again at different times.
		m.candidacy.pause(m.cfg.claimStagger() * time.Duration(m.contacts.count(func(p *peer) bool { return p.ID > m.self.ID })))
	}
}

// objection returns why the claim no longer stands, or "".
func (m *Machine) objection() string {
	t := &m.role.term
	switch {
	case m.stopping:
		return Stopping.String()
	case !m.gate.allowed():
		return NotAllowed.String()
	case m.candidacy.ruledOut == NoMajority:
		return NoMajority.String()
	case t.gated && m.takeoverGate() != NoObstacle:
		return m.takeoverGate().String()
	case m.epochs.last.Epoch != t.after:
		// The checks before the claim were made without knowing of that term.
		return m.epochs.last.Node + " was appointed meanwhile"
	}
	own := bid{m.role.phase, m.role.epoch, m.self.ID}
	for _, p := range m.contacts.peers {
		// In a pair, a peer that does not hear us will not give way, so we do.
		if theirs := bidOf(p); p.heard && theirs.phase.engaged() && (theirs.precedes(own) || !p.mutual && !m.cfg.Quorum) {
			return fmt.Sprintf("%s is %s", p.Name, theirs.phase)
		}
	}
	if giver := t.offeredBy; giver != nil && t.inspected {
		table := m.tabulate(giver.Name, func(p *peer) bool { return p == giver })
		if t.record.Trigger == TriggerPreempt {
			preempting(table)
		}
		if Decide(table).Winner.Name == giver.Name {
			return "on a fresh look it is no better than " + giver.Name
		}
	}
	return ""
}

func (m *Machine) withdraw(reason string) {
	m.warn(TopicElection, "%s does not take the role: %s", m.cfg.Self, reason)
	m.failToTake(reason)
	m.become(Standby)
}

// failToTake tells the old active and any waiting operator why the role did not come here.
func (m *Machine) failToTake(reason string) {
	m.candidacy.giveUp(reason)
	m.orders.refuse(m.cfg.Self, m.cfg.Self+" did not take the role: "+reason)
}

func (m *Machine) take() {
	t := &m.role.term
	effect := Effect{Action: Take, Epoch: m.role.epoch, Reason: t.record.Reason, Record: t.record}
	if t.vacantSince != never {
		effect.Began = m.timeOf(t.vacantSince)
	}
	m.becomeActive(m.cfg.Immunity)
	m.vacancy.appointed()
	effect.Deferred = !m.admitDuties()
	m.do(effect)
}

func (m *Machine) becomeActive(immunity time.Duration) {
	m.become(Active)
	m.role.grantImmunity(immunity)
	m.assessHealth() // a penalty does not count against an active
}
