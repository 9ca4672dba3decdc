package election

// This file says who stands in an election. How those rank is in criteria.go.

// assessHealth brings this supervisor's own column of the table up to date.
func (m *Machine) assessHealth() {
	freshness := m.health.fitness.Freshness
	changed := m.health.assess(situation{
		leads: m.role.phase == Active, parked: m.role.phase == Parked, active: m.contacts.find(isActive), linksCount: m.gate.feature(InterfaceElection),
	})
	// New data is urgent only while an old active waits for us to have it.
	if changed || freshness != m.health.fitness.Freshness && m.contacts.has(isReleasing) {
		m.sender.hurry()
	}
	m.health.warnIfAllDeaf(m.everyoneDeaf())
}

// disqualification returns why this member can be nobody's successor.
func (m *Machine) disqualification() Obstacle {
	switch {
	case m.stopping:
		return Stopping
	case m.lease.outOfReach():
		return NoMajority
	case m.health.local.Occupied:
		return Occupied
	case m.isolated():
		return Isolated
	case m.lagging():
		return Lagging
	case !m.gate.allowed():
		return NotAllowed
	}
	return NoObstacle
}

// lagging reports whether this standby's data is too far behind the active's or,
// while there is none, behind that of the last active or of anyone in contact.
func (m *Machine) lagging() bool {
	own := m.health.fitness.Freshness
	// A role that comes back from a failed handover does so whatever others hold.
	open := !m.contacts.has(isActive) && m.vacancy.returning.trigger == ""
	return m.role.phase != Active && m.contacts.has(func(p *peer) bool {
		theirs := p.beat.Fitness.Freshness
		return own.Behind(theirs) > m.cfg.MaxLag && (p == m.vacancy.lastActive || open && p.heard && theirs.Compare(own) > 0)
	})
}

// isolated reports whether this box of a pair is cut off from everything.
func (m *Machine) isolated() bool {
	if m.cfg.Quorum || m.health.required.hasCarrier() {
		return false
	}
	return m.pings.looksDead() || !m.contacts.has(func(p *peer) bool { return p.heard && !m.reached(p.lastHeard+isolatedAfter(m.timeout(p))) })
}

// isCandidate matches a standby that belongs in the table, which says if it is allowed.
func isCandidate(p *peer) bool {
	why := p.beat.Stance.Unable
	return p.mutual && p.supervisor() && p.in(Standby) && (why == NoObstacle || why == NotAllowed)
}

// eligible matches a candidate that may be chosen automatically.
func (m *Machine) eligible(p *peer) bool {
	return isCandidate(p) && !p.beat.Stance.Barred && m.reached(m.standbys.of(p).passedOverUntil) &&
		(m.role.phase != Active || p.beat.Fitness.Freshness.Behind(m.health.fitness.Freshness) <= m.cfg.MaxLag)
}

// useless reports whether this active serves nobody: it cannot carry the role, or
// every required group is down. Waiting then spares the clients nothing.
func (m *Machine) useless() bool {
	return m.health.fitness.unable() || m.health.fitness.deaf() && m.gate.feature(InterfaceElection)
}

func (m *Machine) everyoneDeaf() bool { return m.everySupervisor((*Fitness).deaf) }

// everySupervisor reports whether some supervisor is heard, or is this member,
// and all of those match.
func (m *Machine) everySupervisor(match func(*Fitness) bool) bool {
	found := m.self.ID != 0
	if found && !match(&m.health.fitness) {
		return false
	}
	for _, p := range m.contacts.peers {
		if p.heard && p.supervisor() {
			if found = true; !match(&p.beat.Fitness) {
				return false
			}
		}
	}
	return found
}
