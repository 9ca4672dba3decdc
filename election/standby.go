package election

// standBy is a standby's step. It takes the role if that is offered to it, or
// if it is vacant and no better supervisor is heard.
func (m *Machine) standBy() {
	if p := m.contacts.find(isActive); m.lease.recovered && p != nil && p.mutual && m.contacts.haveMajority() {
		m.lease.setRecovered(false)
	}
	switch {
	case m.handover.to != nil && m.awaitSuccessor():
	case m.stopping:
		m.become(Stopped)
		m.finish(Effect{Action: Exit})
	case m.self.ID == 0, m.answerOffer():
	case !m.contacts.has(isBusy):
		obstacle := m.fillVacancy()
		if m.candidacy.waitFor(obstacle); obstacle.abstains() {
			m.fence.reset() // a peer that hears this may take the role without fencing us
		}
	default:
		m.recheck.answer(m.contacts.find(isActive))
		m.anticipate()
	}
}

func (m *Machine) finish(last Effect) {
	m.finished = true
	m.do(last)
}

// answerOffer claims a role that is offered to this supervisor, and reports if one is.
func (m *Machine) answerOffer() bool {
	p := m.contacts.find(func(p *peer) bool {
		o := p.beat.Offer
		return p.mutual && o != nil && o.Record.To == m.cfg.Self && o.Life == m.incarnation && o.Record.Epoch > m.role.ended
	})
	if p == nil || !m.voter.free() {
		return p != nil
	}
	offer := p.beat.Offer
	epoch := offer.Record.Epoch
	if epoch <= m.voter.highest() {
		epoch = max(epoch+1, m.epochs.next())
	}
	c := claim{record: offer.Record, vacantSince: m.now - offer.Took}
	if offer.Record.Trigger != TriggerStop && offer.Record.Criterion != Ordered {
		c.offeredBy = p
	}
	m.claim(epoch, c)
	return true
}

// fillVacancy claims a role that nobody is heard to have, or says why not.
func (m *Machine) fillVacancy() Obstacle {
	order, ordered := m.orders.naming(m.cfg.Self)
	ordered = ordered && (order.Force || !m.gate.vetoed())
	forced := ordered && order.Force

	why := m.candidacy.ruledOut
	waived := m.gate.allowed() && (ordered && why == Lagging || forced && why == Isolated)
	if why != NoObstacle && !waived {
		return why
	}
	cause, byRight := order.call(), false
	if !ordered {
		cause, byRight = m.causeOfVacancy()
		if obstacle := m.awaitTurn(byRight); obstacle != NoObstacle {
			return obstacle
		}
	}
	if !forced {
		if obstacle := m.excludeOthers(); obstacle != NoObstacle {
			return obstacle
		}
	}
	if !m.voter.free() || !m.lease.obtainable() {
		return VotersEngaged
	}

	table := m.contenders()
	d := Decide(table)
	switch {
	case ordered:
		d = Decision{Winner: column(table, m.cfg.Self), Criterion: Ordered}
	case byRight:
		table = m.tabulate(m.cfg.Self, m.eligible)
		d = Decision{Winner: column(table, m.cfg.Self), Criterion: Incumbent}
	}
	m.claim(m.epochs.next(), claim{
		record: cause.record(m.epochs.last.Node, d, table), vacantSince: m.vacancy.began(),
		gated: !ordered && !byRight, forcedInIsolation: why == Isolated,
	})
	m.clearAtClaim(forced)
	return NoObstacle
}

// causeOfVacancy returns the cause of the election, and whether the role is this
// supervisor's by right rather than by rank.
func (m *Machine) causeOfVacancy() (c call, byRight bool) {
	v, frozen := &m.vacancy, m.gate.toElection(TriggerResume) != NoObstacle
	switch p := m.contacts.named(m.epochs.last.Node); {
	case m.lease.recovered && v.recovery.trigger != "" && !frozen:
		return v.recovery, false
	case v.returning.trigger != "":
		return v.returning, true
	case m.epochs.last.Node == m.cfg.Self && frozen:
		return call{trigger: TriggerResume, cause: "it was active last, and the roles are frozen"}, true
	case !v.seenActive:
		return call{trigger: TriggerStart, cause: "nobody was active after the start"}, false
	case p == nil:
		return call{trigger: TriggerStepDown, cause: m.cfg.Self + " had stepped down: " + v.steppedDown}, false
	case p.heard:
		return call{trigger: TriggerStepDown, cause: p.Name + " no longer has the role"}, false
	case p.gone():
		return call{trigger: TriggerStop, cause: p.absence()}, false
	default:
		return call{trigger: TriggerSilence, cause: p.absence()}, false
	}
}

func (m *Machine) takeoverGate() Obstacle { return m.gate.toTakeover(m.epochs.last) }

// awaitTurn applies the gate, the wait at boot and the ranking.
func (m *Machine) awaitTurn(byRight bool) Obstacle {
	switch gate := m.takeoverGate(); {
	case gate != NoObstacle && !byRight:
		return gate
	case !m.vacancy.seenActive && !m.lease.recovered && m.contacts.has(m.expectedAtBoot):
		return Booting
	case (!byRight || m.candidacy.passedOver()) && gate == NoObstacle && m.outranked():
		return Outranked // behind a closed gate nobody else would claim it
	case !m.reached(m.candidacy.pausedUntil):
		return Pausing
	}
	return NoObstacle
}

// expectedAtBoot matches a supervisor that the first election should wait for.
func (m *Machine) expectedAtBoot(p *peer) bool {
	switch {
	case !p.supervisor():
		return false
	case !p.known:
		return !m.reached(m.cfg.BootWait)
	case p.heard && m.health.local.Pending:
		return true // the two cannot be compared yet
	case p.heard && p.beat.Fitness.Pending && !m.reached(m.health.measuredAt+m.cfg.BootWait):
		return true
	}
	return m.arriving(p, p.incarnationSince)
}

// arriving reports whether a peer that was first heard at that moment may yet
// become a candidate. It needs a round or two to hear the others.
func (m *Machine) arriving(p *peer, since moment) bool {
	return p.heard && !isCandidate(p) && !m.reached(since+m.cfg.arrivalLimit())
}

// outranked is the bully's rule: leave the role to any better supervisor that lives.
func (m *Machine) outranked() bool {
	// In a pair, a peer that does not hear us cannot know to hold back, so we do.
	unaware := func(p *peer) bool { return p.heard && !p.mutual && p.beat.Stance.Unable == NoObstacle }
	if !m.cfg.Quorum && m.contacts.has(unaware) {
		return true
	}
	last := m.epochs.last.Node
	if p := m.contacts.named(last); p != nil && m.arriving(p, p.heardSince) {
		return true // the last active is back from a partition, and is the incumbent
	}
	table := m.contenders()
	for _, c := range table {
		resumes := c.Name == last && m.gate.vetoed()
		if c.Name != m.cfg.Self && c.Allowed && (resumes || m.candidacy.passedOver()) {
			return true
		}
	}
	return Decide(table).Winner.Name != m.cfg.Self
}

// contenders is the table for a vacancy. An active that had to step down, as
// when a switch rebooted under all, is still the incumbent if it has not
// restarted since. Nobody waits for a supervisor that is still booting.
func (m *Machine) contenders() []Candidate {
	incumbent := m.epochs.last.Node
	if m.Contact(incumbent).Known && m.stanceOf(incumbent).Placed < m.epochs.last.Epoch {
		incumbent = ""
	}
	return m.tabulate(incumbent, func(p *peer) bool {
		return m.eligible(p) && (!m.vacancy.seenActive || p.beat.Stance.Waiting != Booting)
	})
}
