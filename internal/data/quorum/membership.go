package quorum

import "slices"

// membership is raft's list of members. Learners get the log but have no vote.
type membership struct {
	voters, learners []string
}

// step is a kind of change to the membership.
type step uint8

const (
	noStep step = iota
	addLearner
	promote
	remove
)

// change is one step for one member.
type change struct {
	step   step
	member string
}

// nextChange returns the change that brings the membership closer to the leader's
// configuration, if one is safe. current holds the members whose logs keep up.
//
// Configurations are edited one box at a time, and leadership may move
// meanwhile. A change therefore waits until a majority of the voters, and all
// of them that answer, are configured for it: no leader can then find a
// majority for undoing it.
func nextChange(leader string, r membership, s reports, current []string) change {
	own := s[leader]
	for _, name := range own.Members {
		if slices.Contains(r.voters, name) || !s[name].in(own.Group) || !s.agree(r.voters, own.Group, name, true) {
			continue
		}
		if !slices.Contains(r.learners, name) {
			return change{addLearner, name}
		}
		if slices.Contains(current, name) {
			return change{promote, name}
		}
	}
	for _, name := range slices.Concat(r.learners, r.voters) {
		if !slices.Contains(own.Members, name) && s.agree(r.voters, own.Group, name, false) {
			return change{remove, name}
		}
	}
	return change{}
}

// agree reports whether a majority of the voters answer, and all that do have
// the subject listed in their configurations, or all have not.
func (s reports) agree(voters []string, group identity, subject string, listed bool) bool {
	agreeing := 0
	for _, name := range voters {
		if !s[name].in(group) {
			continue
		}
		if slices.Contains(s[name].Members, subject) != listed {
			return false
		}
		agreeing++
	}
	return agreeing >= majorityOf(len(voters))
}

// successor returns a voter that can take over as leader, or "". One that
// would pass the leadership straight on is no use.
func successor(leader string, r membership, s reports, current []string) string {
	for _, name := range r.voters {
		if name != leader && slices.Contains(current, name) && s[name].Avoid != name {
			return name
		}
	}
	return ""
}
