package election

const (
	probesAtFirst     = 3
	probesAfterAnswer = 8
)

type takeover struct {
	*env
	address addressCheck
	fence   fence
	turned  moment
}

func newTakeover(e *env) takeover {
	return takeover{e, addressCheck{env: e, probed: never}, fence{env: e, fenced: never, failed: never}, never}
}
func (t *takeover) reset()    { t.address.reset() }
func (t *takeover) onTurned() { t.turned = t.now }

type addressCheck struct {
	*env
	probed     moment
	pending    bool
	unanswered int
	answered   bool
}

func (t *addressCheck) reset()     { t.answered, t.probed = false, never }
func (t *addressCheck) startOver() { t.unanswered = 0 }
func (t *addressCheck) onAnswer(silent bool) {
	t.pending, t.unanswered, t.answered = false, 0, t.answered || silent
}
func (t *addressCheck) run() Obstacle {
	gap := t.cfg.probeGap()
	if t.now > t.probed+t.cfg.probeLapse() {
		t.pending, t.unanswered = false, 0
	}
	if t.reached(t.probed + gap) {
		if t.pending {
			t.unanswered++
		}
		t.probed, t.pending = t.now, true
		t.do(Effect{Action: Probe})
		t.reached(t.now + gap)
	}
	switch {
	case t.answered && t.unanswered < probesAfterAnswer:
		return Answered
	case t.unanswered < probesAtFirst:
		return Checking
	}
	return NoObstacle
}

type fence struct {
	*env
	running               bool
	began, fenced, failed moment
}

func (f *fence) onResult(succeeded bool) {
	if f.running = false; succeeded {
		f.fenced = f.began
	} else {
		f.failed = f.now
	}
}

func (f *fence) run(p *peer, epoch uint64, turn moment) Obstacle {
	switch {
	case f.fenced > p.lastHeard:
		return NoObstacle
	case f.running, !f.reached(f.failed + retryPause), !f.reached(turn):
	default:
		f.running, f.began = true, f.now
		f.do(Effect{Action: Fence, Peer: p.Name, Epoch: epoch, Reason: p.absence()})
	}
	if f.failed > p.lastHeard {
		return FenceFailed
	}
	return Fencing
}

// suspect matches a supervisor that may have the addresses without saying so.
func (m *Machine) suspect(p *peer) bool {
	if !p.supervisor() || p.mutual || p.gone() && m.now < p.left+m.cfg.Timeout {
		return false
	}
	// With a quorum, any term that it may have had is known to the majority.
	last := m.epochs.last
	unaccounted := last.Node == p.Name || last.Node == "" || m.epochs.highest > last.Epoch
	return !m.lease.needed() || unaccounted || p.beat.Stance.Phase.engaged()
}

// anticipate begins the address check while the active's timeout still runs.
func (m *Machine) anticipate() {
	lively := func(p *peer) bool { return isBusy(p) && !m.reached(p.lastHeard+overdueAfter(m.timeout(p))) }
	if m.contacts.has(lively) {
		m.takeover.address.reset()
	} else if m.cfg.AddressCheck && m.candidacy.ruledOut == NoObstacle && m.takeoverGate() == NoObstacle {
		m.takeover.address.run()
	}
}

// excludeSilent returns what is still needed to replace a silent peer.
func (m *Machine) excludeSilent() Obstacle {
	p := m.contacts.find(m.suspect)
	if p == nil {
		return NoObstacle
	}
	if m.cfg.AddressCheck {
		if obstacle := m.takeover.address.run(); obstacle != NoObstacle {
			if obstacle == Answered && p.beat.Stance.Phase == Parked {
				return StillParked
			}
			return obstacle
		}
	}
	if m.cfg.Quorum || p.gone() || m.vacancy.mine {
		return NoObstacle
	}
	if p.heard {
		if p.lastHeard < p.oneWaySince+m.timeout(p) {
			return Checking
		}
		return NoObstacle
	}
	if m.cfg.ConfirmNodes && m.epochs.last.Node == p.Name && m.takeover.turned < p.lastHeard+1 {
		return Unconfirmed
	}
	if m.cfg.Fence {
		return m.takeover.fence.run(p, m.epochs.last.Epoch, m.fenceTurn(p))
	}
	return NoObstacle
}

// fenceTurn is when this supervisor may fence.
func (m *Machine) fenceTurn(p *peer) moment {
	switch last := m.epochs.last.Node; {
	case m.vacancy.seenActive, last == m.cfg.Self, last == "" && m.self.ID > p.ID:
		return 0
	case p.known:
		return p.lastHeard + fenceDelay
	}
	return m.cfg.BootWait + fenceDelay
}
