package election

import "fmt"

// handOver releases the role for the winner of an election.
func (m *Machine) handOver(record Record, planned bool) {
	m.handover.begin(m.contacts.named(record.To), record, planned)
	m.release(record.To, record.Reason)
}

// release has the box give the role up. The successor is "" if none is known.
func (m *Machine) release(successor, reason string) {
	m.become(Releasing)
	m.vacancy.vacated(reason)
	m.do(Effect{Action: Drop, Epoch: m.role.epoch, Peer: successor, Reason: reason, Record: m.handover.record, Planned: m.handover.planned})
}

// finishRelease is the step of the phase Releasing. Once the box has let go,
// and the successor has the data, it ends the term and offers the role.
func (m *Machine) finishRelease() {
	h := &m.handover
	switch {
	case !m.role.term.released:
	case h.to == nil:
		m.become(Standby)
	case m.role.keepsAddresses:
		// An offer says that the addresses are free. Without one, the successor
		// finds a vacancy, and goes through the checks before a takeover.
		m.become(Standby)
		m.candidacy.blame()
		m.candidacy.giveUp(m.role.failedStop)
		m.orders.refuse(h.to.Name, m.cfg.Self+" cannot remove the addresses: "+m.role.failedStop)
		h.end()
	case h.to.in(Claiming), h.to.in(Preparing), h.to.in(Active):
		m.become(Standby) // It needs no offer, as when our guard has told it first.
		h.end()
	case !h.successorPresent() || !h.to.in(Standby):
		m.become(Standby)
		m.revert(h.to.Name + " vanished")
	case m.awaitCatchUp(), !m.epochs.usable(m.epochs.next()):
	default:
		// The offer carries our vote, so the successor of a pair needs no round trip.
		epoch := m.epochs.next()
		m.become(Standby)
		m.voter.back(h.to, epoch, m.now)
		h.makeOffer(epoch)
	}
}

// awaitCatchUp holds a planned handover back until the successor has our final
// data, or calls it off. It reports whether the offer must not be made now.
func (m *Machine) awaitCatchUp() bool {
	h := &m.handover
	order, _ := m.orders.naming(h.to.Name)
	has := h.to.beat.Fitness.Freshness
	if !h.planned || order.Force || has.Compare(h.final) >= 0 {
		return false
	}
	if !m.reached(h.releasedAt + m.cfg.CatchUp) {
		return true
	}
	late := fmt.Sprintf("%s's data reached %s, not %s, within freshness.catch_up", h.to.Name, has, h.final)
	if m.stopping || !m.gate.allowed() {
		m.warn(TopicElection, "%s, but the role cannot stay on %s", late, m.cfg.Self)
		h.stopWaitingForData()
		return false
	}
	m.standbys.fellShort(h.to, h.final)
	m.become(Standby)
	m.revert(late + "; --force skips the wait")
	return true
}

// awaitSuccessor follows an offer, and reports whether it is still open.
func (m *Machine) awaitSuccessor() bool {
	h, last := &m.handover, m.epochs.last
	theirs, epoch := &h.to.beat.Stance, h.record.Epoch
	overtaken := last.Epoch >= epoch && (last.Node != h.to.Name || !h.successorPresent())
	switch {
	case theirs.Placed >= epoch, overtaken, m.stopping && m.reached(h.offeredAt+m.cfg.arrivalLimit()):
		h.end()
	case !h.successorRestarted() && theirs.Spent >= epoch:
		record, clean := h.record, !theirs.KeepsAddresses
		if m.revert(h.to.Name + " did not take the role: " + theirs.Setback); clean {
			m.offerOnward(record)
		}
	case !h.successorPresent() || m.voter.free() && !theirs.Phase.engaged():
		m.revert(h.to.Name + " vanished")
	}
	return h.to != nil
}

// offerOnward passes a role that was refused to the next best standby, if this box
// is of no use to anyone. Taking it back first would only prolong the outage.
func (m *Machine) offerOnward(refused Record) {
	epoch := m.epochs.next()
	if !m.useless() || m.gate.toElection(refused.Trigger) != NoObstacle || !m.voter.free() || epoch > m.epochs.reserved {
		return
	}
	table := m.tabulate(m.cfg.Self, m.eligible)
	if d := Decide(table); d.Winner.Name != "" && d.Winner.Name != m.cfg.Self {
		to := m.contacts.named(d.Winner.Name)
		m.handover.begin(to, call{refused.Trigger, refused.By, refused.To + " did not take the role"}.record(m.cfg.Self, d, table), false)
		m.voter.back(to, epoch, m.now)
		m.handover.makeOffer(epoch)
	}
}

// revert ends a handover that failed, and has the role come back.
func (m *Machine) revert(reason string) {
	p := m.handover.to
	m.handover.end()
	m.standbys.passOver(p)
	m.warn(TopicElection, "the handover to %s failed: %s", p.Name, reason)
	m.orders.refuse(p.Name, reason)
	m.vacancy.returnAfter(reason)
}
