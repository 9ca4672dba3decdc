package quorum

import (
	"sync"
	"time"

	"github.com/regent/regent/internal/sys/wake"
)

// follower is what the leader knows of another member's log.
type follower struct {
	term   uint64
	match  position // its log equals the leader's up to here
	commit uint64   // it knows that this much is committed
	heard  time.Time
}

// followers tracks how far each member has got, which raft keeps to itself.
type followers struct {
	owing map[string]wake.Signal // raised when a member may be owed news of a commit

	mu     sync.Mutex
	byName map[string]follower
}

func newFollowers(names []string) *followers {
	f := &followers{owing: make(map[string]wake.Signal), byName: make(map[string]follower)}
	for _, name := range names {
		f.owing[name] = wake.New()
	}
	return f
}

// record notes the outcome of sending entries or a snapshot.
func (f *followers) record(name string, req request, accepted bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !accepted {
		delete(f.byName, name)
		return
	}
	match := req.Log
	if n := len(req.Entries); n > 0 {
		match = position{req.Entries[n-1].Term, req.Log.Index + uint64(n)}
	}
	commit := min(req.Commit, match.Index)
	if old := f.byName[name]; old.term == req.Term {
		commit = max(commit, old.commit)
	}
	f.byName[name] = follower{term: req.Term, match: match, commit: commit, heard: time.Now()}
	if commit < match.Index {
		f.owing[name].Raise()
	}
}

// current returns the members that have lately taken entries of a term, and
// are within one batch of the log's end.
func (f *followers) current(term, last uint64) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var names []string
	for name, state := range f.byName {
		if state.term == term && state.match.Index+maxBatch >= last && time.Since(state.heard) < 3*idleAppend {
			names = append(names, name)
		}
	}
	return names
}

// owed returns the request that tells a member of a new commit index, if it
// has entries that it does not know to be committed.
func (f *followers) owed(name string, term, commit uint64) (request, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	state := f.byName[name]
	commit = min(commit, state.match.Index)
	if state.term != term || commit <= state.commit {
		return request{}, false
	}
	state.commit = commit
	f.byName[name] = state
	return request{Kind: kindAppend, Term: term, Log: state.match, Commit: commit}, true
}

func (f *followers) committed() {
	for _, signal := range f.owing {
		signal.Raise()
	}
}

// announceCommits tells one member of each commit at once. Raft leaves that to
// the next entry or to a timer, and a timer short enough for a proposer on a
// follower would keep every member busy while idle.
func (in *instance) announceCommits(name string) {
	for in.followers.owing[name].Wait(in.ctx) {
		// Read the commit index before the raft term. An index learned from a later
		// leader then comes with that leader's term, and owed passes over it.
		commit := in.raft.CommitIndex()
		if req, ok := in.followers.owed(name, in.raft.CurrentTerm(), commit); ok {
			// If this is lost, raft's timer makes up for it.
			_, _ = in.send(in.ctx, name, req, callLimit)
		}
	}
}
