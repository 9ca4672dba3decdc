package election

import "time"

// This file joins the machine to the wire: it hands what a heartbeat says to
// the parts that need it, and gathers the next heartbeat from them.

// Receive takes an authenticated Beat.
func (m *Machine) Receive(now time.Time, b *Beat) Reception {
	m.advance(now)
	a, reception := m.contacts.receive(b, m.sender.stamp)
	if reception != Accepted {
		return reception
	}
	// One that releases the role waits to hear that our data has caught up.
	if a.reappeared || a.beganRelease && m.sentFreshness != m.health.local.Freshness {
		m.sender.hurry()
	}
	if b.Stance.Phase.engaged() && m.role.phase == Standby {
		m.sender.answer()
	}
	m.learn(a.from)
	return Accepted
}

// learn takes from a peer's heartbeat what holds however old that is.
func (m *Machine) learn(p *peer) {
	s := &p.beat.Stance
	m.epochs.observe(s.Floor)
	m.epochs.learn(s.Last)
	if s.Phase == Active && m.role.phase != Active {
		if s.Last.Epoch == m.epochs.last.Epoch {
			m.epochs.appoint(s.Last) // of two that used one epoch, this one remains
		}
		m.vacancy.watch(p)
	}
	if p.beat.Settings != nil && s.Digest != m.gate.digest {
		m.gate.merge(p.beat.Settings.Settings(m.clock()))
	}
	m.countVote(p)
}

func (m *Machine) countVote(p *peer) {
	m.lease.count(p, m.role.term.firstEpoch, m.role.epoch, m.sender.stamp)
}

// ReceiveFarewell takes an authenticated Farewell.
func (m *Machine) ReceiveFarewell(now time.Time, f Farewell) Reception {
	m.advance(now)
	reception := m.contacts.receiveFarewell(f)
	if reception == Accepted {
		m.epochs.learn(Appointment{f.From, f.Epoch})
	}
	return reception
}

// Recall takes an appointment that was learned in some other way.
//
// Deprecated: heartbeats carry the last appointment.
func (m *Machine) Recall(a Appointment) { m.epochs.learn(a) }

// stance gathers what this member says of itself.
func (m *Machine) stance() Stance {
	return Stance{
		Phase: m.role.phase, Epoch: m.role.epoch, Spent: m.role.ended, Placed: m.role.placed,
		Floor: m.epochs.highest, Last: m.epochs.last,
		Unable: m.candidacy.ruledOut, Waiting: m.candidacy.waiting, Barred: m.candidacy.passedOver(), Setback: m.candidacy.failure,
		Unheard: m.rivals.unheard, Overrules: m.rivals.overrules, Yielded: m.rivals.yielded,
		Asks: m.recheck.asked, Verified: m.recheck.answered,
		Order: m.orders.own, Refusal: m.orders.refusal,
		Digest: m.gate.digest, Stored: m.gate.stored,
		FailedStop: m.role.failedStop, KeepsAddresses: m.role.keepsAddresses,
	}
}

// stanceOf returns what a member last said of itself, or would say now.
func (m *Machine) stanceOf(node string) Stance {
	if p := m.contacts.named(node); p != nil {
		return p.beat.Stance
	}
	return m.stance()
}

func (m *Machine) sendHeartbeat() {
	vote := m.voter.published()
	n := news{stance: m.stance(), vote: vote, offer: m.handover.offer}
	if n.vote.Stamp = 0; !m.sender.due(&n) {
		return
	}
	m.sentFreshness = m.health.fitness.Freshness
	b := &Beat{
		From: m.cfg.Self, Life: m.incarnation, Timeout: m.cfg.Timeout, Echoes: m.contacts.echoes(),
		Stance: n.stance, Fitness: m.health.fitness, Backs: vote, Offer: n.offer, Vouches: m.clearance.vouched,
	}
	if m.contacts.has(m.gate.differsFrom) {
		// Settings may take several packets, any of which can be lost, so a
		// plain heartbeat follows.
		full, snapshot := *b, m.gate.settings.Snapshot(m.clock())
		full.Settings = &snapshot
		m.sender.emit(&full)
	}
	m.sender.emit(b)
}
