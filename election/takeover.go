package election

import "time"

const (
	// The address check passes after this many probes in a row go unanswered.
	// Once a silent peer has answered, a brief loss must not pass for its death.
	probesAtFirst     = 3
	probesAfterAnswer = 8

	// fenceDelay holds back a supervisor that has no claim to the role, so that
	// of two that boot apart the last active fences first.
	fenceDelay = 5 * time.Second
)

// takeover holds the checks that rule out a silent peer as the active.
type takeover struct {
	probed     time.Duration // when the last probe went out
	pending    bool          // it has not been answered
	unanswered int
	answered   bool // a silent peer has answered

	turned time.Duration // when a managed node last turned to us

	fencing     bool
	fenceBegan  time.Duration
	fenced      time.Duration // when the last fence that succeeded began
	fenceFailed time.Duration
}

func newTakeover() takeover {
	return takeover{probed: never, turned: never, fenced: never, fenceFailed: never}
}

// suspect matches a supervisor that may have the addresses without saying so.
// A beat that echoes nothing recent may be of any age.
func (m *Machine) suspect(p *peer) bool {
	if !p.supervisor() || p.mutual || p.gone() && m.now < p.left+m.cfg.Timeout {
		return false
	}
	// With a quorum, any term that it may have had is known to the majority.
	unaccounted := m.me.Last.Node == p.Name || m.me.Last.Node == "" || m.me.Floor > m.me.Last.Epoch
	return !m.needsMajority() || unaccounted || p.beat.Stance.Phase.engaged()
}

// anticipate begins the address check while the active's timeout still runs.
func (m *Machine) anticipate() {
	lively := func(p *peer) bool { return isBusy(p) && !m.reached(p.lastHeard+m.timeout(p)/2) }
	if m.find(lively) != nil {
		m.takeover.answered, m.takeover.probed = false, never
	} else if m.cfg.AddressCheck && m.me.Unable == NoObstacle && m.takeoverGate() == NoObstacle {
		m.checkAddress()
	}
}

// excludeSilent returns what is still needed to replace a silent peer.
func (m *Machine) excludeSilent() Obstacle {
	p := m.find(m.suspect)
	if p == nil {
		return NoObstacle
	}
	if m.cfg.AddressCheck {
		if obstacle := m.checkAddress(); obstacle != NoObstacle {
			if obstacle == Answered && p.beat.Stance.Phase == Parked {
				return StillParked
			}
			return obstacle
		}
	}
	// A peer that took the role from us, or came back after it had left, would
	// have had to pass these same checks.
	if m.cfg.Quorum || p.gone() || m.vacancy.mine {
		return NoObstacle
	}
	if p.heard {
		// Beats that keep coming are no backlog: it lives, and is a standby.
		if p.lastHeard < p.heardSince+m.timeout(p) {
			return Checking
		}
		return NoObstacle
	}
	if m.cfg.ConfirmNodes && m.me.Last.Node == p.Name && m.takeover.turned < p.lastHeard+1 {
		return Unconfirmed
	}
	if m.cfg.Fence {
		return m.fence(p)
	}
	return NoObstacle
}

func (m *Machine) checkAddress() Obstacle {
	t, gap := &m.takeover, m.cfg.Timeout/8
	if m.now > t.probed+4*gap {
		t.pending, t.unanswered = false, 0
	}
	if m.reached(t.probed + gap) {
		if t.pending {
			t.unanswered++
		}
		t.probed, t.pending = m.now, true
		m.do(Effect{Action: Probe})
		m.reached(m.now + gap)
	}
	switch {
	case t.answered && t.unanswered < probesAfterAnswer:
		return Answered
	case t.unanswered < probesAtFirst:
		return Checking
	}
	return NoObstacle
}

// Answered reports that a peer, or a box that may be one, answered a Probe.
func (m *Machine) Answered() {
	t := &m.takeover
	t.pending, t.unanswered = false, 0
	t.answered = t.answered || m.find(isBusy) == nil
}

// Turned reports that a managed node has lost the active of that epoch.
func (m *Machine) Turned(now time.Time, epoch uint64) {
	m.advance(now)
	if epoch >= m.me.Last.Epoch {
		m.takeover.turned = m.now
	}
}

func (m *Machine) fence(p *peer) Obstacle {
	t := &m.takeover
	failed := t.fenceFailed > p.lastHeard
	switch {
	case t.fenced > p.lastHeard:
		return NoObstacle
	case t.fencing:
	case !m.reached(t.fenceFailed + retryPause):
	case !m.vacancy.settled && m.me.Last.Node != m.cfg.Self && !m.reached(m.fenceTurn(p)):
	default:
		t.fencing, t.fenceBegan = true, m.now
		m.do(Effect{Action: Fence, Peer: p.Name, Epoch: m.me.Last.Epoch, Reason: p.absence()})
	}
	if failed {
		return FenceFailed
	}
	return Fencing
}

// fenceTurn is when a supervisor that has never seen an active may fence.
func (m *Machine) fenceTurn(p *peer) time.Duration {
	if m.me.Last.Node == "" && m.self.ID > p.ID {
		return 0
	}
	if p.known {
		return p.lastHeard + fenceDelay
	}
	return m.cfg.BootWait + fenceDelay
}

// Fenced answers the effect Fence.
func (m *Machine) Fenced(now time.Time, succeeded bool) {
	m.advance(now)
	t := &m.takeover
	t.fencing = false
	if succeeded {
		t.fenced = t.fenceBegan
	} else {
		t.fenceFailed = m.now
	}
}
