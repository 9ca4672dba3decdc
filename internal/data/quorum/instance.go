package quorum

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/regent/regent/internal/sys/wake"
)

// compactRetry spaces the attempts at a snapshot that raft has put off.
const compactRetry = time.Second

var errStalled = errors.New("its disk does not answer")

// instance is one run of raft on one store. It is discarded after any failure.
type instance struct {
	g         *Group
	group     identity
	store     *store
	transport *transport
	followers *followers
	raft      *raft.Raft
	started   chan struct{} // closed once raft is set

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	term   atomic.Pointer[raftTerm]
	grown  wake.Signal

	configuring sync.Mutex
}

// startInstance runs raft on the store that rec names.
func (g *Group) startInstance(ctx context.Context, rec record) (*instance, error) {
	s, err := g.loadStore(rec)
	if err != nil {
		return nil, err
	}
	in := &instance{
		g: g, group: rec.Group, store: s, followers: newFollowers(g.others()),
		started: make(chan struct{}), grown: wake.New(),
	}
	in.ctx, in.cancel = context.WithCancel(ctx)
	in.transport = &transport{in: in, inbox: make(chan raft.RPC)}
	g.machines.follow(rec.Group)
	in.raft, err = raft.NewRaft(raftConfig(g.self, g.log), fsm{in}, s, s, s.snapshots, in.transport)
	if err != nil {
		in.cancel()
		s.close()
		return nil, cmp.Or(s.fuse.err(), err)
	}
	close(in.started)

	in.term.Store(newRaftTerm(in.ctx, "", 0))
	elected := wake.New()
	in.raft.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if _, ok := o.Data.(raft.LeaderObservation); ok {
			elected.Raise()
		}
		return false
	}))
	in.tasks.Go(func() { in.followTerms(elected) })
	in.tasks.Go(in.compact)
	in.tasks.Go(in.adaptElectionTimeout)
	for _, name := range g.others() {
		in.tasks.Go(func() { in.announceCommits(name) })
	}
	return in, nil
}

// halt stops raft and leaves the store open. It waits for a write in progress.
func (in *instance) halt() {
	in.cancel()
	// The future's only error is that of a transport's Close, and this has none.
	_ = in.raft.Shutdown().Error()
	in.tasks.Wait()
}

// diskError is not nil while the disk has failed or hangs. This member then
// neither sends nor answers raft's messages.
func (in *instance) diskError() error {
	if err := in.store.fuse.err(); err != nil {
		return err
	}
	if in.g.disk.stalled() {
		return errStalled
	}
	return nil
}

func (in *instance) leads(term uint64) bool {
	return in.raft.State() == raft.Leader && in.raft.CurrentTerm() == term
}

func (in *instance) membership() (r membership) {
	for _, server := range in.raft.GetConfiguration().Configuration().Servers {
		if server.Suffrage == raft.Voter {
			r.voters = append(r.voters, string(server.ID))
		} else {
			r.learners = append(r.learners, string(server.ID))
		}
	}
	slices.Sort(r.voters)
	return r
}

// configurationOf lists voters as raft does.
func configurationOf(voters ...string) (c raft.Configuration) {
	for _, name := range voters {
		c.Servers = append(c.Servers, raft.Server{Suffrage: raft.Voter, ID: raft.ServerID(name), Address: raft.ServerAddress(name)})
	}
	return c
}

// describe adds the state of raft to a report.
func (in *instance) describe(r report) report {
	r.State, r.Group = logPresent, in.group
	r.Term, r.Last, r.HasData = in.raft.CurrentTerm(), in.store.index.last(), in.store.index.hasData()
	r.Voters, r.Leader = in.membership().voters, ""
	if in.diskError() == nil {
		r.Leader = in.term.Load().leader
	}
	return r
}

// compact takes a snapshot whenever the log has outgrown its bounds.
func (in *instance) compact() {
	for in.grown.Wait(in.ctx) {
		if !in.store.index.outgrown(in.g.tuning.snapshotAfter) {
			continue
		}
		trail := func(c *raft.ReloadableConfig) { c.TrailingLogs = in.store.index.tail(in.g.tuning.trailing) }
		// Real failures blow the fuse. What is left is a change of the membership
		// or of the leader that has yet to finish.
		if in.reconfigure(trail) != nil || in.raft.Snapshot().Error() != nil {
			wake.Pause(in.ctx, compactRetry)
			in.grown.Raise()
		}
	}
}

// await waits for one of raft's futures, some of which are never answered
// once raft has stopped or while its disk hangs.
func await(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- future.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
