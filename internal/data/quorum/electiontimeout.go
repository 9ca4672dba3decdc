package quorum

import (
	"time"

	"github.com/hashicorp/raft"
)

const (
	// electionWrites is how many writes an election may wait for in a row: the
	// term and the two halves of a vote, on the candidate and then on a voter.
	electionWrites = 6
	// longestElection is the most that an election is allowed, before raft
	// adds up to as much again at random.
	longestElection = 8 * leaderTimeout
	// voteLimit bounds a request for a vote, which must not end before the
	// election does.
	voteLimit = 2 * longestElection
)

// electionTimeout is the time to allow for an election. With a fixed one, slow
// members elect nobody: each vote arrives after its candidate has given up.
// What this member's own writes take is known. Any other delay shows only in
// terms that brought no leader, and each of those doubles the time.
func electionTimeout(write time.Duration, leaderlessTerms uint64) time.Duration {
	timeout := leaderTimeout
	for ; leaderlessTerms > 0 && timeout < longestElection; leaderlessTerms-- {
		timeout *= 2
	}
	return min(timeout+electionWrites*write, longestElection)
}

// adaptElectionTimeout keeps raft's election timeout current. Its inputs change
// only with a write. The heartbeat timeout, which says how soon a dead leader
// is missed, stays the same.
func (in *instance) adaptElectionTimeout() {
	for {
		// Every leader begins its term with an entry.
		led := in.store.index.last().Term
		timeout := electionTimeout(time.Duration(in.store.writeTime.Load()), max(in.raft.CurrentTerm(), led)-led)
		if err := in.reconfigure(func(c *raft.ReloadableConfig) { c.ElectionTimeout = timeout }); err != nil {
			in.store.fuse.blow(err)
		}
		if !in.store.written.Wait(in.ctx) {
			return
		}
	}
}

// reconfigure changes some of raft's settings and keeps the others.
func (in *instance) reconfigure(change func(*raft.ReloadableConfig)) error {
	in.configuring.Lock()
	defer in.configuring.Unlock()
	settings := in.raft.ReloadableConfig()
	change(&settings)
	return in.raft.ReloadConfig(settings)
}
