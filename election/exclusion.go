package election

// This file has the checks before a takeover: what must be known of the other
// supervisors before this one claims a vacant role, and so the addresses.
// What must be known before it starts its duties is in duties.go.

// suspect matches a supervisor that may have the addresses without saying so.
// Having been active last ourselves clears nobody: our guard may have handed over.
func (m *Machine) suspect(p *peer) bool {
	// We may know through others that it was appointed after it last spoke to us.
	last := m.epochs.last
	outdated := last.Node == p.Name && p.beat.Stance.Last.Epoch < last.Epoch
	if !p.supervisor() || p.mutual && !outdated || m.justLeft(p) {
		return false
	}
	// With a quorum, any term that it may have had is known to the majority.
	unaccounted := last.Node == p.Name || last.Node == "" || m.epochs.highest > last.Epoch
	return !m.lease.needed() || unaccounted || p.beat.Stance.Phase.engaged()
}

// justLeft reports whether a peer said goodbye too recently to have come back
// and taken the role unheard.
func (e *env) justLeft(p *peer) bool {
	return p.gone() && e.now < p.left+goodbyeLimit(e.cfg.Timeout, p.beat.Timeout)
}

// keepsAddresses matches a supervisor that, by its last word, cannot remove them.
func keepsAddresses(p *peer) bool { return p.beat.Stance.KeepsAddresses && !p.dismissed() }

// isOccupied matches a supervisor on which another program has the addresses.
func isOccupied(p *peer) bool { return p.heard && p.beat.Stance.Unable == Occupied }

// anticipate begins the address check while the active's timeout still runs.
func (m *Machine) anticipate() {
	punctual := func(p *peer) bool { return isBusy(p) && !m.reached(p.lastHeard+overdueAfter(m.timeout(p))) }
	if m.contacts.has(punctual) && !m.pings.suspects() {
		m.addressCheck.reset()
	} else if m.cfg.AddressCheck && m.mayTakeOver() {
		m.addressCheck.run()
	}
}

func (m *Machine) mayTakeOver() bool {
	return m.candidacy.ruledOut == NoObstacle && m.takeoverGate() == NoObstacle
}

// watchActive has the standby of a pair give the active up before its timeout, if
// neither its kernel nor its addresses answer. All other checks still follow.
func (m *Machine) watchActive() {
	p := m.contacts.find(isActive)
	if m.cfg.Quorum || m.role.phase != Standby || m.pings.paths == 0 || p == nil || !p.mutual {
		m.pings.reset()
		return
	}
	dead := m.pings.run(p)
	if !m.pings.suspects() || !m.mayTakeOver() {
		return
	}
	if m.cfg.AddressCheck {
		m.addressCheck.hurry(m.cfg.pingGap())
		dead = m.addressCheck.run() == NoObstacle && dead
	}
	if dead {
		m.contacts.presumeDead(p)
	}
}

// excludeOthers returns the check that has yet to show that no other supervisor
// has the addresses.
func (m *Machine) excludeOthers() Obstacle {
	if m.contacts.has(isOccupied) {
		return PeerOccupied
	}
	keeper, p := m.contacts.find(keepsAddresses), m.contacts.find(m.suspect)
	if keeper == nil && p == nil {
		return NoObstacle
	}
	if keeper != nil && m.fence.reaches(keeper) {
		if obstacle := m.fence.require(keeper, 0, m.epochs.last.Epoch, keeper.Name+" cannot remove the addresses"); obstacle != NoObstacle {
			return obstacle
		}
	}
	if m.cfg.AddressCheck {
		switch obstacle := m.addressCheck.run(); {
		case obstacle == Answered && keeper != nil:
			return AddressesKept
		case obstacle == Answered && p.beat.Stance.Phase == Parked:
			return StillParked
		case obstacle != NoObstacle:
			return obstacle
		}
	}
	if p == nil || m.cfg.Quorum {
		return NoObstacle // the lease does the rest
	}
	return m.excludePeer(p)
}

// excludePeer is the rest of the checks in a pair, which has no lease.
func (m *Machine) excludePeer(p *peer) Obstacle {
	if p.heard {
		// We hear it say that it is a standby, but it does not hear us. One such
		// heartbeat may be old, so they must keep coming for a whole timeout. If it
		// is trying for the role itself, it may have fenced us in vain and go ahead
		// at any moment, so we fence it. If it abstains, it has to begin anew.
		if p.lastHeard < p.oneWaySince+m.timeout(p) {
			return Checking
		}
		if p.beat.Stance.Waiting.abstains() {
			return NoObstacle
		}
	} else if m.cfg.ConfirmNodes && !m.confirmations.lost(p) {
		return Unconfirmed
	}
	if m.fence.reaches(p) {
		return m.fence.require(p, m.fenceTurn(p), m.epochs.last.Epoch, p.absence())
	}
	return NoObstacle
}

// fenceTurn is when this supervisor may fence. Two that boot apart must not fence
// each other, so the last active goes first, or else the higher id.
func (m *Machine) fenceTurn(p *peer) moment {
	switch last := m.epochs.last.Node; {
	case m.vacancy.seenActive, last == m.cfg.Self, last == "" && m.self.ID > p.ID:
		return 0
	case p.heard:
		return p.oneWaySince + fenceDelay
	case p.known:
		return p.lastHeard + fenceDelay
	}
	return m.cfg.BootWait + fenceDelay
}
