package election

import (
	"slices"
	"time"
)

// A voter backs one supervisor at a time. Every member is one, in both modes.
// In quorum mode a majority's grants are the lease. In pair mode the peer's
// grant only keeps two that hear each other from taking the role together.
type voter struct {
	grant Grant         // the last one given, perhaps to itself
	since time.Duration // when it began
	until time.Duration // when it runs out
	voted uint64        // no claim at or below this epoch is backed anew
}

func (m *Machine) startVoter(s Start) {
	if s.Parting == nil {
		m.me.Floor, m.voter.voted = s.Memory.Reserved, s.Memory.Reserved
	} else {
		m.me.Floor, m.voter.voted, m.voter.grant = s.Parting.Floor, s.Parting.Voted, s.Parting.Backs
	}
	m.me.Floor, m.voter.voted = max(m.me.Floor, m.me.Last.Epoch), max(m.voter.voted, m.me.Last.Epoch)
	if m.voter.grant.Node == m.cfg.Self {
		m.voter.grant = Grant{}
	}
	// After a crash it does not know whom it backed a moment ago.
	if m.cfg.Quorum && (s.Parting == nil || m.voter.grant.Node != "") {
		m.voter.until = m.cfg.Timeout
	}
}

// free reports whether the last grant has run out or been released.
func (m *Machine) free() bool { return m.reached(m.voter.until) }

// releaseGrant ends a grant early if its holder has let go.
func (m *Machine) releaseGrant() {
	g := m.voter.grant
	p := m.peer(g.Node)
	if p == nil || !p.known {
		return
	}
	spent := p.beat.Life == g.Life && max(p.beat.Stance.Spent, p.farewell) >= g.Epoch
	// An agent speaks only after the guard of the one before it has finished.
	reborn := p.beat.Life != g.Life && p.mutual
	if spent || reborn {
		m.voter.grant, m.voter.until = Grant{}, never
	}
}

// vote renews the grant, or gives a new one.
func (m *Machine) vote() {
	var best *peer
	for _, p := range m.peers {
		if m.deserves(p) && (best == nil || precedes(&p.beat.Stance, p.ID, &best.beat.Stance, best.ID)) {
			best = p
		}
	}
	if best == nil {
		return
	}
	s := &best.beat.Stance
	m.back(best, s.Epoch, best.lastHeard)
	if s.Phase == Active && best.echo > m.voter.since {
		// It held the role after all our earlier grants had ended, so those
		// that were for higher epochs came to nothing.
		m.voter.voted = max(s.Epoch, m.me.Last.Epoch)
	}
}

func (m *Machine) deserves(p *peer) bool {
	s, g := &p.beat.Stance, m.voter.grant
	if !p.mutual || !p.supervisor() || !s.Phase.engaged() || s.Epoch <= s.Spent {
		return false
	}
	same := g.Node == p.Name && g.Life == p.beat.Life
	switch {
	case same && g.Epoch == s.Epoch:
		return true
	case !same && !m.free():
		return false
	}
	switch s.Phase {
	case Active:
		return true
	case Parked:
		return s.Epoch >= m.voter.voted
	case Claiming, Preparing:
		return s.Epoch > m.voter.voted && m.covered(s.Epoch)
	default:
		return false
	}
}

// precedes settles which of two that want the role at once goes ahead.
func precedes(a *Stance, aID uint32, b *Stance, bID uint32) bool {
	if a.Phase != b.Phase {
		return a.Phase > b.Phase
	}
	return a.Epoch > b.Epoch || a.Epoch == b.Epoch && aID > bID
}

// back gives or renews a grant, which lasts a timeout from the given moment.
func (m *Machine) back(p *peer, epoch uint64, from time.Duration) {
	v := &m.voter
	if v.grant.Node != p.Name || v.grant.Life != p.beat.Life {
		v.since = m.now
	}
	v.grant = Grant{p.Name, p.beat.Life, epoch, p.beat.Stamp}
	v.until, v.voted = max(v.until, from+m.timeout(p)), max(v.voted, epoch)
	m.me.Floor = max(m.me.Floor, epoch)
	m.vacancy.mine = false
}

// backSelf opens a term. The voter must be free.
func (m *Machine) backSelf(epoch uint64) {
	m.voter = voter{grant: Grant{Node: m.cfg.Self, Life: m.life, Epoch: epoch}, until: forever, voted: max(m.voter.voted, epoch)}
	m.me.Epoch, m.me.Floor = epoch, max(m.me.Floor, epoch)
	m.term.first = epoch
	for _, p := range m.peers {
		p.granted, p.awaited = never, p.mutual && p.supervisor()
		m.countGrant(p)
	}
}

// spend closes a term, which frees all who backed it.
func (m *Machine) spend() {
	m.me.Phase, m.me.Spent, m.me.Epoch = Standby, max(m.me.Spent, m.me.Epoch), 0
	if m.voter.grant.Node == m.cfg.Self {
		m.voter.grant, m.voter.until = Grant{}, never
	}
	m.term = term{}
}

func (m *Machine) countGrant(p *peer) {
	g := p.beat.Backs
	if g.Node == m.cfg.Self && g.Life == m.life && m.term.first != 0 && g.Epoch >= m.term.first && g.Epoch <= m.me.Epoch {
		p.granted = max(p.granted, min(g.Stamp, m.speech.stamp))
	}
}

// others is how many peers must join this member to make a majority.
func (m *Machine) others() int { return (len(m.peers) + 1) / 2 }

// leaseEnd returns when the grants of a majority run out.
func (m *Machine) leaseEnd() time.Duration {
	var space [8]time.Duration
	stamps := space[:0]
	for _, p := range m.peers {
		stamps = append(stamps, p.granted)
	}
	if len(stamps) == 0 {
		return forever
	}
	slices.Sort(stamps)
	return stamps[len(stamps)-m.others()] + m.cfg.lease()
}

// needsMajority is false in pair mode, and after a recovery.
func (m *Machine) needsMajority() bool { return m.cfg.Quorum && !m.recovered }

func (m *Machine) holdUntil() time.Duration {
	until := m.speech.sent + m.cfg.lease()
	if m.needsMajority() {
		until = min(until, m.leaseEnd())
	}
	return until
}
