package quorum

import (
	"maps"
	"slices"
)

// move is what a member does about the group that it belongs to.
type move uint8

const (
	stay  move = iota
	wait       // there is a group to join, but too few of its voters answer
	found      // begin a new group
	enter      // begin an empty log in another member's group
)

// placement is the outcome of place.
type placement struct {
	move     move
	group    identity // to enter or to wait for
	founders []uint64
	floor    floor
	missing  []string // the voters that are waited for
}

// place decides from one poll which group the member self belongs in. If it has
// just started, it founds no group without every configured member.
func place(self string, s reports, justStarted bool) placement {
	own := s[self]
	if own.State == logUnread {
		return placement{}
	}
	best, ok := s.bestGroup(own)
	switch {
	case ok && own.in(best.Group):
		return placement{}
	case ok:
		return s.join(self, best.Group)
	case own.established():
		return placement{}
	}
	return s.founding(self, justStarted)
}

func (s reports) names() []string { return slices.Sorted(maps.Keys(s)) }

// bestGroup returns a report from the established group that own should move to:
// that of the highest generation, and among equals one with a leader.
func (s reports) bestGroup(own report) (best report, ok bool) {
	for _, name := range s.names() {
		r := s[name]
		if !r.established() || (own.established() && !yields(own, r)) {
			continue
		}
		newer := r.Group.Generation > best.Group.Generation
		hasLeader := r.Group.Generation == best.Group.Generation && r.Leader != "" && best.Leader == ""
		if !ok || newer || hasLeader {
			best, ok = r, true
		}
	}
	return best, ok
}

// yields reports whether a member of an established group leaves it for other's.
// It does for a later generation, which only an operator's recovery makes. Within
// one generation it leaves only a group without data or leader, which loses nothing.
func yields(own, other report) bool {
	if own.Group.Generation != other.Group.Generation {
		return own.Group.Generation < other.Group.Generation
	}
	return own.Group != other.Group && !own.HasData && own.Leader == "" && other.Leader != ""
}

// rivals returns the members that hold data of another group which neither
// supersedes self's nor yields to it. An operator has to choose between them.
func (s reports) rivals(self string) []string {
	own := s[self]
	return slices.DeleteFunc(s.names(), func(name string) bool {
		r := s[name]
		return !own.established() || !r.established() || r.Group == own.Group || yields(own, r) || yields(r, own)
	})
}

// join finds the floor with which self may enter an established group.
//
// Whatever self once voted for or helped to commit, a majority knows. So it is
// enough to hear from so many voters that every majority has one of them, and
// to take the highest term and log among those. If all voters answer, what
// they have is all that is left, however many of them have lost their logs.
func (s reports) join(self string, group identity) placement {
	p := placement{move: enter, group: group}
	voters, newest := s[self].Members, position{}
	for _, name := range s.names() {
		r := s[name]
		if !r.in(group) {
			continue
		}
		if slices.Contains(r.Founders, s[self].Nonce) {
			return placement{move: enter, group: group, founders: r.Founders}
		}
		p.floor = floor{Term: max(p.floor.Term, r.Term), Log: p.floor.Log.atLeast(r.Last).atLeast(r.Floor)}
		if len(r.Voters) > 0 && newest.before(r.Last) {
			voters, newest = r.Voters, r.Last
		}
	}
	var missing []string
	holders := 0
	for _, name := range voters {
		if s[name].in(group) {
			holders++
		} else if s[name].State == logUnread {
			missing = append(missing, name)
		}
	}
	if len(missing) > 0 && holders <= len(voters)-majorityOf(len(voters)) {
		return placement{move: wait, group: group, missing: missing}
	}
	return p
}

// founding decides for a member that sees no established group. Among those
// that are configured alike and can write, the first by name founds one and the
// rest follow.
// A group that never had a leader holds nothing, and is dropped freely.
func (s reports) founding(self string, justStarted bool) placement {
	own := s[self]
	alike := slices.DeleteFunc(s.names(), func(name string) bool {
		return s[name].State == logUnread || !slices.Equal(s[name].Members, own.Members)
	})
	everyone := len(alike) == len(own.Members)
	if own.Unable {
		return placement{}
	}
	alike = slices.DeleteFunc(alike, func(name string) bool { return s[name].Unable })
	if first := s[alike[0]]; alike[0] != self {
		if first.State == logPresent && !own.in(first.Group) && slices.Contains(first.Founders, own.Nonce) {
			return placement{move: enter, group: first.Group, founders: first.Founders}
		}
		return placement{}
	}

	var nonces []uint64
	followers := 0
	for _, name := range alike {
		nonces = append(nonces, s[name].Nonce)
		if s[name].in(own.Group) || slices.Contains(own.Founders, s[name].Nonce) {
			followers++
		}
	}
	majority := majorityOf(len(own.Members))
	// Only the founder of an empty group has the list of voters, and can lead.
	underWay := own.State == logPresent && own.Last.Index > 0 && followers >= majority
	mayExist := slices.ContainsFunc(s.names(), func(name string) bool { return s[name].Remembers })
	if underWay || len(alike) < majority || (!everyone && (justStarted || mayExist)) {
		return placement{}
	}
	return placement{move: found, founders: nonces}
}
