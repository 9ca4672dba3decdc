package quorum

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// dutyInterval is how often a leader looks at the roster unprompted.
	dutyInterval = time.Second
	// transferPause follows a failed attempt to pass the leadership on, during
	// which raft accepts no entries.
	transferPause = 5 * time.Second
	// enqueueLimit bounds the wait for raft's main goroutine to take a request.
	enqueueLimit = time.Second
)

// reign is a stretch of time with one leader in one term, or with none.
type reign struct {
	leader string
	term   uint64
	ctx    context.Context // ends with the reign
	end    context.CancelFunc

	// The rest is used only where leader is this member.
	ready chan struct{} // closed once an entry of this term is applied

	mu            sync.Mutex
	recent, older map[proposalID]bool
	rotated       time.Time
}

func newReign(ctx context.Context, leader string, term uint64) *reign {
	r := &reign{leader: leader, term: term, ready: make(chan struct{})}
	r.ctx, r.end = context.WithCancel(ctx)
	return r
}

// followReigns keeps in.reign current.
func (in *instance) followReigns(elected <-chan struct{}) {
	for {
		_, leader := in.raft.LeaderWithID()
		term := in.raft.CurrentTerm()
		if old := in.reign.Load(); old.leader != string(leader) || old.term != term {
			next := newReign(in.ctx, string(leader), term)
			in.reign.Store(next)
			old.end()
			in.g.changed.raise()
			if next.leader == in.g.self {
				in.tasks.Go(func() { in.lead(next) })
			}
		}
		select {
		case <-in.ctx.Done():
			return
		case <-elected:
		}
	}
}

// lead does the leader's duties for one reign.
func (in *instance) lead(r *reign) {
	// Raft's own first entry is hidden from the machines. This one tells every
	// member that all earlier terms are settled.
	for await(r.ctx, in.raft.Apply(nil, enqueueLimit)) != nil {
		if !pause(r.ctx, retryPause, nil) {
			return
		}
	}
	close(r.ready)

	var transferFailed time.Time
	for {
		changed, interval := in.g.changed.next(), dutyInterval
		self, members, s := in.g.self, in.roster(), in.g.knowledge().survey
		current := in.followers.current(r.term, in.raft.LastIndex())
		avoided := *in.g.avoid.Load() == self && time.Since(transferFailed) > transferPause
		if avoided || len(members.learners) > 0 {
			interval = retryPause
		}
		if heir := successor(self, members, s, current); avoided && heir != "" {
			transferFailed = time.Now() // Success ends the reign.
			if err := await(r.ctx, in.raft.LeadershipTransferToServer(raft.ServerID(heir), raft.ServerAddress(heir))); err != nil && r.ctx.Err() == nil {
				in.g.log.Debug(fmt.Sprintf("%s did not take over as raft leader: %v.", heir, err))
			}
		} else if s[self].in(in.group) {
			in.alter(r.ctx, nextChange(self, members, s, current))
		}
		if !pause(r.ctx, interval, changed) {
			return
		}
	}
}

// alter makes one change to the roster. One that fails is decided on afresh.
func (in *instance) alter(ctx context.Context, c change) {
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

// admit reports whether a proposal is new in this reign. A proposer repeats
// itself for at most requestLimit, and an ID is remembered for twice that.
func (r *reign) admit(id proposalID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.recent == nil || time.Since(r.rotated) > 2*requestLimit {
		r.recent, r.older, r.rotated = make(map[proposalID]bool), r.recent, time.Now()
	}
	if r.recent[id] || r.older[id] {
		return false
	}
	r.recent[id] = true
	return true
}

// retract undoes admit for a proposal that did not reach the log.
func (r *reign) retract(id proposalID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.recent, id)
	delete(r.older, id)
}
