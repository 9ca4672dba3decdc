package election

import "slices"

// clearance is what this member knows of which supervisors run no duties.
//
// As a voter it vouches for each supervisor that it has not voted for since that
// one was last known to have stopped everything. Every term needs the votes of a
// majority, so a supervisor for which a majority vouches runs nothing, even if it
// is silent. That spares a box that is long dead a fence at each failover.
type clearance struct {
	*env
	vouched []uint32 // supervisors' ids; shared with heartbeats, and never changed
	votedIn []Grant  // by peer: our last vote for it

	cleared []clearing // by peer
}

// A clearing says that our own term need not wait for a peer any more.
type clearing struct {
	given   bool
	despite string // the failed stop that was known then
}

func newClearance(e *env, peers int) clearance {
	return clearance{env: e, votedIn: make([]Grant, peers), cleared: make([]clearing, peers)}
}

// update follows this member's vote, and what the peers say of themselves.
func (c *clearance) update(peers []*peer, vote Grant, leadsAndServes bool) {
	allClear := leadsAndServes // an active starts its duties only when all others are clear
	for _, p := range peers {
		if s := &p.beat.Stance; vote.Node == p.Name {
			c.votedIn[p.index] = vote
			allClear = p.in(Active) && s.Epoch == vote.Epoch && s.Waiting == NoObstacle
		}
	}
	for _, p := range peers {
		switch {
		case !p.supervisor():
		case vote.Node == p.Name:
			c.vouch(p, false)
		case allClear, c.saidStopped(p):
			c.vouch(p, true)
		}
	}
}

// saidStopped reports whether a peer has stopped everything since our last vote for it.
func (c *clearance) saidStopped(p *peer) bool {
	vote := c.votedIn[p.index]
	ended := p.beat.Life != vote.Life || max(p.beat.Stance.Spent, p.farewell) >= vote.Epoch
	// Before our own start we may have given a vote that we no longer know of.
	current := p.mutual || vote.Node != ""
	return ended && current && p.idle() && p.failedStop == ""
}

func (c *clearance) vouch(p *peer, yes bool) {
	switch i := slices.Index(c.vouched, p.ID); {
	case yes && i < 0:
		c.vouched = append(slices.Clip(c.vouched), p.ID)
	case !yes && i >= 0:
		c.vouched = slices.Delete(slices.Clone(c.vouched), i, i+1)
	}
}

func (c *clearance) clear(p *peer) { c.cleared[p.index] = clearing{true, p.failedStop} }

// covers reports whether a peer is cleared, and has reported no new failed stop since.
func (c *clearance) covers(p *peer) bool {
	was := c.cleared[p.index]
	return was.given && (p.failedStop == "" || was.despite != "")
}

// reset is for a new term.
func (c *clearance) reset() { clear(c.cleared) }
