package election

// park ends a clean stop with the role left in place, if a veto would keep
// others from taking it anyway. It reports whether it did.
func (m *Machine) park() bool {
	vetoes := m.gate.settings.Vetoes
	until := vetoes.BlocksUntil()
	if !vetoes.BlocksTakeover() || !m.gate.allowed() || !until.IsZero() && until.Sub(m.clock()) < shortestParking {
		return false
	}
	m.become(Parked)
	m.finish(Effect{Action: Park, Epoch: m.role.epoch, Until: until, Reason: m.gate.describeVetoes()})
	return true
}

// resumeParked is the step of the phase Parked. It adopts the role that the last
// agent left, once it is known that nobody was given it meanwhile.
func (m *Machine) resumeParked() {
	taken := m.contacts.has(func(p *peer) bool { return p.in(Active) || p.in(Preparing) })
	switch {
	case taken || m.epochs.last != m.appointment():
		m.stepDown("another supervisor was appointed while the role was parked")
	case !m.gate.allowed():
		m.stepDown(NotAllowed.String())
	case m.stopping:
		if !m.park() {
			m.stepDown(Stopping.String())
		}
	case m.lease.needed() && m.now+m.cfg.leaseToBegin() >= m.lease.end():
		if m.reached(parkedLimit) {
			m.stepDown("no majority renewed the lease of the parked role")
		}
	case m.lease.needed() || m.contacts.count(isMutual) == len(m.contacts.peers):
		m.adopt()
	case !m.reached(m.cfg.arrivalLimit()):
	case m.gate.settings.Vetoes.BlocksTakeover():
		m.adopt()
	default:
		m.stepDown("the veto under which the role was parked has ended, and a peer that is not heard may have taken it")
	}
}

func (m *Machine) adopt() {
	// The last agent's waits are not known, and none may be cut short.
	m.becomeActive(max(m.cfg.Immunity, m.cfg.Damping.UpHold))
	m.do(Effect{Action: Adopt, Epoch: m.role.epoch, Reason: m.role.term.record.Reason, Deferred: !m.role.term.serving})
}
