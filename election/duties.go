package election

import (
	"cmp"
	"slices"
)

// The duties are the part of the role that follows the addresses: units and
// on_active. The kernel ends an address by itself, but a duty runs until
// something stops it. So an active starts its duties only once each other
// supervisor is known to run none. This file has those rules.

// startDuties is for an active that holds its duties back. It starts them if it now may.
func (m *Machine) startDuties() {
	if !m.role.term.serving && m.admitDuties() {
		m.do(Effect{Action: StartDuties, Epoch: m.role.epoch, Reason: m.role.term.record.Reason})
	}
}

// admitDuties reports whether every peer is clear, and else publishes what is awaited.
func (m *Machine) admitDuties() bool {
	waiting := NoObstacle
	for _, p := range m.contacts.peers {
		if !p.supervisor() || m.clearance.covers(p) {
			continue
		}
		if obstacle := m.awaitStop(p); obstacle == NoObstacle {
			m.clearance.clear(p)
		} else {
			waiting = cmp.Or(waiting, obstacle) // status has room for one
		}
	}
	if m.candidacy.waitFor(waiting); waiting == NoObstacle {
		m.role.serve()
	}
	return waiting == NoObstacle
}

// awaitStop returns what has yet to show that a peer runs no duties.
func (m *Machine) awaitStop(p *peer) Obstacle {
	t := &m.role.term
	switch failure := p.failedStop; {
	case m.fence.holds(p):
		return NoObstacle
	case failure != "" && m.fence.reaches(p):
		return m.fence.require(p, 0, t.after, p.Name+" could not stop everything: "+failure)
	case failure != "" && m.cfg.BlockOnFailedStop:
		return StopFailed
	case !m.fence.reaches(p) && m.cfg.StopWithin == 0 && (!m.cfg.BlockOnFailedStop || !p.mutual):
		return NoObstacle // the operator has asked for no wait
	case m.knownIdle(p), m.vouchedFor(p):
		return NoObstacle
	case p.mutual:
		return AwaitingStop // it is stopping, or its answer to our claim is on its way
	case m.fence.reaches(p):
		return m.fence.require(p, 0, t.after, p.absence())
	case !m.reached(t.backedAt + m.cfg.stopWait()):
		return AwaitingStop
	}
	return NoObstacle
}

// knownIdle reports whether a peer has said that it runs nothing, and that word is
// recent enough. An old one may have been followed by a term that we never heard
// of. The epochs rule that out: if the peer knew of all those below ours when it
// spoke, any later term of its own would have come after ours.
func (m *Machine) knownIdle(p *peer) bool {
	s, epoch := &p.beat.Stance, m.role.term.firstEpoch
	switch {
	case p.dismissed():
		return p.farewell+1 >= epoch
	case s.Phase == Stopped:
		return s.Floor+1 >= epoch
	}
	return p.heard && p.idle() && s.Floor >= epoch
}

// vouchedFor reports whether a majority of our voters vouch for a peer; see [clearance].
func (m *Machine) vouchedFor(p *peer) bool {
	return m.cfg.Quorum && slices.Contains(m.clearance.vouched, p.ID) && m.contacts.count(func(voter *peer) bool {
		return m.lease.votedFor(voter) && slices.Contains(voter.beat.Vouches, p.ID)
	}) >= m.contacts.majority()
}

// clearAtClaim spares the duties a second check of the peers that the claim has
// just passed without a fence: in a pair, one that has said goodbye or is heard to
// be a standby, and any silent one that an operator's --force declares off. It is
// noted now because a goodbye soon expires, perhaps while before_active runs.
func (m *Machine) clearAtClaim(forced bool) {
	for _, p := range m.contacts.peers {
		spoke := !m.cfg.Quorum && (m.justLeft(p) || p.heard && !p.mutual) && p.failedStop == ""
		if spoke || forced && !p.mutual {
			m.clearance.clear(p)
		}
	}
}

// overrideWait is an operator's word that the other supervisors run no duties.
func (m *Machine) overrideWait() {
	for _, p := range m.contacts.peers {
		if m.clearance.clear(p); !p.heard {
			m.contacts.setFailedStop(p, "")
		}
	}
}
