package quorum

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/regent/regent/internal/sys/wake"
)

const (
	// checkInterval is how often a leader looks at the membership unprompted.
	checkInterval = time.Second
	// transferPause follows a failed attempt to pass the leadership on, during
	// which raft accepts no entries.
	transferPause = 5 * time.Second
	// enqueueLimit bounds the wait for raft's main goroutine to take a request.
	enqueueLimit = time.Second
)

// raftTerm is a raft term as this member sees it, with one leader or with none.
// A new value replaces it when either changes, and work bound to its ctx ends.
type raftTerm struct {
	leader string
	number uint64
	ctx    context.Context // ends with the raft term
	end    context.CancelFunc

	// The rest is used only where leader is this member.
	ready chan struct{} // closed once an entry of this term is applied

	mu            sync.Mutex
	recent, older map[proposalID]bool
	rotated       time.Time
}

func newRaftTerm(ctx context.Context, leader string, term uint64) *raftTerm {
	r := &raftTerm{leader: leader, number: term, ready: make(chan struct{})}
	r.ctx, r.end = context.WithCancel(ctx)
	return r
}

// followTerms keeps in.term current, and starts lead when this member is elected.
func (in *instance) followTerms(elected wake.Signal) {
	for {
		_, leader := in.raft.LeaderWithID()
		term := in.raft.CurrentTerm()
		if old := in.term.Load(); old.leader != string(leader) || old.number != term {
			next := newRaftTerm(in.ctx, string(leader), term)
			in.term.Store(next)
			old.end()
			in.g.changed.Raise()
			if next.leader == in.g.self {
				in.tasks.Go(func() { in.lead(next) })
			}
		}
		if !elected.Wait(in.ctx) {
			return
		}
	}
}

// lead is the leader's own work for one raft term: it changes the membership,
// and passes the leadership on if this member is to be avoided.
func (in *instance) lead(term *raftTerm) {
	// Raft's own first entry of a term never reaches the machines. This empty one
	// does, and tells each proposer that an entry of an earlier term which has not
	// been applied by now never will be.
	for await(term.ctx, in.raft.Apply(nil, enqueueLimit)) != nil {
		if !wake.Pause(term.ctx, retryPause) {
			return
		}
	}
	close(term.ready)

	var transferFailed time.Time
	for {
		changed, interval := in.g.changed.Next(), checkInterval
		self, members, s := in.g.self, in.membership(), in.g.currentView().reports
		current := in.followers.current(term.number, in.raft.LastIndex())
		avoided := *in.g.avoid.Load() == self && time.Since(transferFailed) > transferPause
		if avoided || len(members.learners) > 0 {
			interval = retryPause
		}
		if next := successor(self, members, s, current); avoided && next != "" {
			transferFailed = time.Now() // Success ends the raft term.
			if err := await(term.ctx, in.raft.LeadershipTransferToServer(raft.ServerID(next), raft.ServerAddress(next))); err != nil && term.ctx.Err() == nil {
				in.g.log.Debug(fmt.Sprintf("%s did not take over as raft leader: %v.", next, err))
			}
		} else if s[self].in(in.group) {
			in.changeMembership(term.ctx, nextChange(self, members, s, current))
		}
		if !pauseUntil(term.ctx, interval, changed) {
			return
		}
	}
}

// changeMembership makes one change to the membership. One that fails is decided on afresh.
func (in *instance) changeMembership(ctx context.Context, c change) {
	id, addr := raft.ServerID(c.member), raft.ServerAddress(c.member)
	var future raft.Future
	switch c.step {
	case noStep:
		return
	case addLearner:
		future = in.raft.AddNonvoter(id, addr, 0, enqueueLimit)
	case promote:
		future = in.raft.AddVoter(id, addr, 0, enqueueLimit)
	case remove:
		future = in.raft.RemoveServer(id, 0, enqueueLimit)
	}
	if err := await(ctx, future); err != nil {
		in.g.log.Debug(fmt.Sprintf("The change of membership for %s is put off: %v.", c.member, err))
	}
}

// admit reports whether a proposal is new in this raft term. A proposer repeats
// itself for at most requestLimit, and an ID is remembered for twice that.
func (term *raftTerm) admit(id proposalID) bool {
	term.mu.Lock()
	defer term.mu.Unlock()
	if term.recent == nil || time.Since(term.rotated) > 2*requestLimit {
		term.recent, term.older, term.rotated = make(map[proposalID]bool), term.recent, time.Now()
	}
	if term.recent[id] || term.older[id] {
		return false
	}
	term.recent[id] = true
	return true
}

// retract undoes admit for a proposal that did not reach the log.
func (term *raftTerm) retract(id proposalID) {
	term.mu.Lock()
	defer term.mu.Unlock()
	delete(term.recent, id)
	delete(term.older, id)
}
