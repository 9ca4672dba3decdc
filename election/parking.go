package election

import "time"

const (
	// shortestParking is the least time for which the kernel's lifetimes, which
	// are coarse, can be relied on to end an address when its veto does.
	shortestParking = 3 * time.Second
	// parkedPatience is how long a parked role waits for its lease at a start.
	parkedPatience = 5 * time.Second
)

// leave is the active's part of a clean stop.
func (m *Machine) leave() {
	if !m.park() {
		m.abdicate(call{trigger: TriggerStop, cause: m.cfg.Self + " is stopping"})
	}
}

// park leaves the role in place if a veto would keep others from taking it.
func (m *Machine) park() bool {
	until := m.settings.Vetoes.BlocksUntil()
	if !m.settings.Vetoes.BlocksTakeover() || !m.allowed() || !until.IsZero() && until.Sub(m.clock()) < shortestParking {
		return false
	}
	m.me.Phase, m.over = Parked, true
	m.do(Effect{Action: Park, Epoch: m.me.Epoch, Until: until, Reason: m.describeVetoes()})
	return true
}

// resumeParked adopts the role that the last agent parked, once it is known
// that nobody was given it meanwhile.
func (m *Machine) resumeParked() {
	taker := m.find(func(p *peer) bool { return p.in(Active) || p.in(Preparing) })
	switch {
	case taker != nil || m.me.Last != m.appointment():
		m.stepDown("another supervisor was appointed while the role was parked")
	case !m.allowed():
		m.stepDown(NotAllowed.String())
	case m.stopping:
		if !m.park() {
			m.stepDown(Stopping.String())
		}
	case m.needsMajority() && m.now+m.cfg.Timeout/6 >= m.leaseEnd():
		if m.reached(parkedPatience) {
			m.stepDown("no majority renewed the lease of the parked role")
		}
	case m.needsMajority() || m.count(isMutual) == len(m.peers) || m.reached(m.cfg.Timeout):
		m.assume()
		// The last agent's waits are not known, and none may be cut short.
		m.term.immuneUntil = m.now + max(m.cfg.Immunity, m.cfg.Damping.UpHold)
		m.do(Effect{Action: Adopt, Epoch: m.me.Epoch, Reason: "the role was parked"})
	}
}
