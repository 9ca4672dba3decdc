package replica

import "github.com/regent/regent/internal/data/documents"

// verdict is what a member does about another's copy. It only ever changes its own.
type verdict uint8

const (
	same     verdict = iota // nothing to do
	ahead                   // ours continues theirs
	catchUp                 // theirs continues ours: take it, and nothing is displaced
	yield                   // both have writes of their own and theirs wins: set ours aside, take it
	keepBoth                // both have writes of their own and theirs has no right to win
)

func (v verdict) takes() bool { return v == catchUp || v == yield }

// tieBreak is what decides between copies that have diverged.
type tieBreak struct {
	// theyLead is set if the other copy is that of the active we recognise.
	theyLead bool
	// committed is the last write that raft committed; zero in pair mode.
	committed documents.Position
}

// decide compares our copy with another. Roles count only when both sides wrote: an active that
// is merely behind takes a standby's data like anyone else.
func decide(ours, theirs documents.History, s tieBreak) verdict {
	// A replay of raft's log passes through writes that a current copy no longer remembers.
	holds := func(h documents.History) bool { return h.Contains(s.committed) || h.Forgot(s.committed) }
	weHold, theyHold := holds(ours), holds(theirs)
	switch {
	case ours.Head == theirs.Head:
		return same
	case ours.Contains(theirs.Head):
		return ahead
	case theirs.Contains(ours.Head):
		return catchUp
	case weHold && !theyHold:
		return keepBoth
	case theyHold && !weHold:
		return yield
	// A copy too old to be recognised is most likely just behind. It gives way, whoever is
	// active, but as that cannot be proved its writes are set aside.
	case ours.Forgot(theirs.Head):
		return ahead
	case theirs.Forgot(ours.Head), s.theyLead:
		return yield
	}
	return keepBoth
}

// claim is the epoch under which this member's copy wins over a diverged one, or 0. lastEpoch is
// the last in which it took writes. The claim lasts through a handover, until a successor is named.
func (v View) claim(self string, lastEpoch uint64) uint64 {
	if lastEpoch == v.Epoch && (v.Active == self || v.Active == "") {
		return lastEpoch
	}
	return 0
}

// recognises reports whether a peer's claim lets its copy displace ours.
func (v View) recognises(peer string, claim uint64) bool {
	return claim != 0 && claim >= v.Epoch && !v.Writable && (v.Active == peer || v.Active == "")
}

// urgency says whether and when to start a reconcile with a peer.
type urgency uint8

const (
	never urgency = iota
	// ifStuck leaves time for the write to arrive the ordinary way, by raft or from the active.
	ifStuck
	atOnce
)

// ownState is what a member knows of itself when it looks at a peer's summary.
type ownState struct {
	summary documents.Summary
	leading bool // is active, or still has a claim
	raft    bool
	// lacking is set while values are damaged or a committed write is missing. Any peer may help.
	lacking bool
}

// urgencyFor keeps reconciles to one initiator where it can: the active if there is one, and
// otherwise whoever is behind.
func (v View) urgencyFor(peer Peer, n ownState) urgency {
	behind := peer.Summary.Seq > n.summary.Seq
	switch {
	case !peer.syncs(), peer.Summary == n.summary && !n.lacking:
		return never
	case n.leading && (!n.raft || !v.Writable):
		return atOnce
	case n.leading, n.lacking, behind && peer.Name == v.Active:
		return ifStuck
	case !behind, v.peer(v.Active).InContact:
		return never
	}
	return atOnce
}
