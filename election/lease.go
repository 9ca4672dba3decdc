package election

import (
	"slices"
	"time"
)

// The lease counts the peers' votes for this supervisor's term.
//
// A vote names the stamp of the heartbeat that it answers. The voter keeps it
// for a timeout from when that heartbeat arrived, and the lease counts it for
// less, from when the heartbeat was sent. So the lease ends before any vote in
// it does, whatever the delays, and no two clocks are compared.
type lease struct {
	*env
	contacts *contacts

	votes   []moment // by peer: until when its last vote for this term counts
	awaited []bool   // by peer: without a quorum, the claim needs its vote

	// A voter promises the timeout that the heartbeat named. So after a reload, the
	// votes on heartbeats up to the stamp retimedAt count for no more than earlier.
	retimedAt moment
	earlier   time.Duration

	// recovered says that an operator has declared the majority gone, so that
	// this member counts as one until a real one backs it.
	recovered bool
}

func newLease(e *env, c *contacts, recovered bool) lease {
	n := len(c.peers)
	return lease{
		env: e, contacts: c, votes: slices.Repeat([]moment{never}, n), awaited: make([]bool, n),
		retimedAt: never, earlier: forever, recovered: recovered && e.cfg.Quorum,
	}
}

// needed is false in pair mode, and after a recovery.
func (l *lease) needed() bool { return l.cfg.Quorum && !l.recovered }

// outOfReach reports whether a majority is needed and not in contact.
func (l *lease) outOfReach() bool { return l.needed() && !l.contacts.haveMajority() }

func (l *lease) setRecovered(recovered bool) {
	l.recovered = recovered
	l.remember()
}

// retime is called before the timeout changes. lastStamp is our last heartbeat's.
func (l *lease) retime(lastStamp moment) {
	l.retimedAt, l.earlier = lastStamp, min(l.earlier, l.cfg.lease())
}

// endOf returns when the right that a heartbeat with that stamp gives runs out.
func (l *lease) endOf(stamp moment) moment {
	if stamp <= l.retimedAt {
		return stamp + min(l.earlier, l.cfg.lease())
	}
	return stamp + l.cfg.lease()
}

// open forgets the votes for earlier terms.
func (l *lease) open() {
	for i, p := range l.contacts.peers {
		l.votes[i], l.awaited[i] = never, p.mutual && p.supervisor()
	}
}

// count takes the vote in a peer's last heartbeat, if it is for an epoch from
// first to present. No vote can be newer than lastStamp, our last heartbeat's.
func (l *lease) count(p *peer, first, present uint64, lastStamp moment) {
	v := p.beat.Backs
	if v.Node == l.cfg.Self && v.Life == l.incarnation && first != 0 && v.Epoch >= first && v.Epoch <= present {
		l.votes[p.index] = max(l.votes[p.index], l.endOf(min(v.Stamp, lastStamp)))
	}
}

// votedFor reports whether a peer has voted for this term.
func (l *lease) votedFor(p *peer) bool { return l.votes[p.index] != never }

// end returns when the votes of a majority run out.
func (l *lease) end() moment {
	if len(l.votes) == 0 {
		return forever
	}
	var space [8]moment
	ends := append(space[:0], l.votes...)
	slices.Sort(ends)
	return ends[len(ends)-l.contacts.majority()]
}

// backedUntil returns when the votes that a claim needs run out: a majority's,
// or else those of the supervisors that were in contact when it was made.
func (l *lease) backedUntil() moment {
	if l.needed() {
		return l.end()
	}
	until := forever
	for i, p := range l.contacts.peers {
		if l.awaited[i] && !p.gone() {
			until = min(until, l.votes[i])
		}
	}
	return until
}

// holdUntil returns the deadline for the guard. Even without a majority to
// answer it, the last heartbeat must be recent: the peer is counting too.
func (l *lease) holdUntil(lastSent moment) moment {
	until := lastSent + l.cfg.lease()
	if l.needed() {
		until = min(until, l.end())
	}
	return until
}

// obtainable keeps a claim that cannot win from using up an epoch.
func (l *lease) obtainable() bool {
	willing := func(p *peer) bool { return p.mutual && (p.beat.Backs.Node == "" || p.beat.Backs.Node == l.cfg.Self) }
	return !l.needed() || l.contacts.count(willing) >= l.contacts.majority()
}
