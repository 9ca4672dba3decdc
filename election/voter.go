package election

import "time"

// A voter backs one supervisor at a time. Every member is one, in both modes.
// In quorum mode the votes of a majority are the lease. In pair mode the peer's
// vote only keeps two that hear each other from taking the role together.
type voter struct {
	*env
	epochs *epochs

	vote  Grant  // the last one given, perhaps to itself
	began moment // when it was first given to that supervisor
	until moment // when it runs out
	voted uint64 // the highest epoch that it has backed

	lasts time.Duration // how long its votes for a peer run; kept on disk
}

func newVoter(e *env, epochs *epochs, s *Start) voter {
	v := voter{env: e, epochs: epochs, voted: s.Memory.Reserved, lasts: s.Memory.VoteTime}
	if s.Parting != nil {
		v.voted = s.Parting.Voted
		if s.Parting.Backs.Node != e.cfg.Self {
			v.vote = s.Parting.Backs
		}
	}
	// A vote outlasts a restart. After a crash nobody knows whom it was for, so
	// the voter backs nobody until it must have run out.
	if e.cfg.Quorum && (s.Parting == nil || v.vote.Node != "") {
		v.until = max(e.cfg.Timeout, v.lasts)
	}
	return v
}

// free reports whether the last vote has run out or been released.
func (v *voter) free() bool { return v.reached(v.until) }

// highest returns the epoch at or below which no claim is backed anew.
func (v *voter) highest() uint64 { return max(v.voted, v.epochs.last.Epoch) }

// published returns the vote for a heartbeat: none unless a peer has it.
func (v *voter) published() Grant {
	if v.free() || v.vote.Node == v.cfg.Self {
		return Grant{}
	}
	return v.vote
}

// releaseEarly ends the vote if the peer that has it has let go.
func (v *voter) releaseEarly(c *contacts) {
	p := c.named(v.vote.Node)
	if p == nil || !p.known {
		return
	}
	ended := p.beat.Life == v.vote.Life && max(p.beat.Stance.Spent, p.farewell) >= v.vote.Epoch
	// A new agent speaks only after the guard of the one before it has finished.
	restarted := p.beat.Life != v.vote.Life && p.mutual
	// Only in a pair is a peer ever presumed dead, and there no lease rests on the vote.
	if ended || restarted || p.dead {
		v.vote, v.until = Grant{}, never
	}
}

// cast renews the vote, or gives a new one.
func (v *voter) cast(peers []*peer) {
	var best *peer
	for _, p := range peers {
		if v.deserves(p) && (best == nil || bidOf(p).precedes(bidOf(best))) {
			best = p
		}
	}
	if best == nil {
		return
	}
	s := &best.beat.Stance
	v.back(best, s.Epoch, best.lastHeard)
	if s.Phase == Active && best.echo > v.began {
		// We may have backed a claim with a higher epoch than this active's. The
		// echo shows that the active still had the role after that vote had ended,
		// so the claim failed. Forgetting it lets us back this term again once it
		// has been parked, which takes an epoch no lower than any that we have backed.
		v.voted = s.Epoch
	}
}

func (v *voter) deserves(p *peer) bool {
	s := &p.beat.Stance
	if !p.mutual || !p.supervisor() || !s.Phase.engaged() || s.Epoch <= s.Spent {
		return false
	}
	same := v.backs(p)
	switch {
	case same && v.vote.Epoch == s.Epoch:
		return true
	case !same && !v.free():
		return false
	}
	switch s.Phase {
	case Active:
		return true
	case Parked:
		return s.Epoch >= v.highest()
	case Claiming, Preparing:
		return s.Epoch > v.highest() && v.epochs.usable(s.Epoch)
	default:
		return false
	}
}

func (v *voter) backs(p *peer) bool { return v.vote.Node == p.Name && v.vote.Life == p.beat.Life }

// back gives a peer the vote, or renews it, for one timeout from the given moment.
func (v *voter) back(p *peer, epoch uint64, from moment) {
	if !v.backs(p) {
		assert(v.now >= v.until, "a voter backs one supervisor at a time")
		v.began = v.now
	}
	// A shorter time is written only once the longer votes have run out.
	if lasts := v.timeout(p); v.cfg.Quorum && lasts != v.lasts && (lasts > v.lasts || from+lasts >= v.until) {
		v.lasts = lasts
		v.remember()
	}
	v.vote = Grant{p.Name, p.beat.Life, epoch, p.beat.Stamp}
	v.until, v.voted = max(v.until, from+v.timeout(p)), max(v.voted, epoch)
	v.epochs.observe(epoch)
}

// backSelf gives this member its own vote, until [voter.releaseSelf].
func (v *voter) backSelf(epoch uint64) {
	v.vote, v.until, v.voted = Grant{Node: v.cfg.Self, Life: v.incarnation, Epoch: epoch}, forever, max(v.voted, epoch)
	v.epochs.observe(epoch)
}

func (v *voter) releaseSelf() {
	if v.vote.Node == v.cfg.Self {
		v.vote, v.until = Grant{}, never
	}
}

// A bid is how far a supervisor has got towards the role.
type bid struct {
	phase Phase
	epoch uint64
	id    uint32
}

func bidOf(p *peer) bid { return bid{p.beat.Stance.Phase, p.beat.Stance.Epoch, p.ID} }

// precedes settles which of two that want the role at once goes ahead.
func (a bid) precedes(b bid) bool {
	if a.phase != b.phase {
		return a.phase > b.phase
	}
	return a.epoch > b.epoch || a.epoch == b.epoch && a.id > b.id
}
