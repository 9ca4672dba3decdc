package quorum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

var errStopped = errors.New("this member has stopped")

// errand is one request that has to reach whichever member leads.
type errand struct {
	g      *Group
	ctx    context.Context
	finish func()
	// hopeful is when the errand began, a leader last took it in, or enough
	// voters were last there to elect one.
	hopeful time.Time
	// obstacle is why the last attempt got nowhere.
	obstacle error
}

func (g *Group) beginErrand(ctx context.Context) (*errand, error) {
	ctx, cancel := context.WithTimeout(ctx, requestLimit)
	if ctx.Err() == nil {
		select {
		case g.requests <- struct{}{}:
			return &errand{g: g, ctx: ctx, hopeful: time.Now(), finish: func() {
				cancel()
				<-g.requests
			}}, nil
		case <-ctx.Done():
		}
	}
	defer cancel()
	return nil, fmt.Errorf("%w: %w", ErrNoMajority, ctx.Err())
}

// leader returns the running raft and its reign, or nil if there is no leader
// that this member could follow.
func (e *errand) leader() (*instance, *reign) {
	in := e.g.running.Load()
	if in == nil {
		e.obstacle = errors.New("this member has not joined the quorum")
		if trouble := e.g.knowledge().trouble; trouble != nil {
			e.obstacle = fmt.Errorf("this member cannot use its disk: %w", trouble)
		}
		return nil, nil
	}
	if err := in.unfit(); err != nil {
		e.obstacle = fmt.Errorf("this member is out of the quorum: %w", err)
		return nil, nil
	}
	r := in.reign.Load()
	if r.leader == "" {
		e.obstacle = errors.New("no raft leader has been elected")
		return nil, nil
	}
	return in, r
}

// ask makes one attempt, which ends with the reign at the latest.
func (e *errand) ask(in *instance, r *reign, req request) (answer response, err error) {
	ctx, cancel := within(e.ctx, r.ctx)
	defer cancel()
	req.Group, req.Term = in.group, r.term
	if r.leader != e.g.self {
		answer, err = e.g.peers.call(ctx, r.leader, req)
	} else if answer = in.answerAsLeader(ctx, req); answer.Refusal != "" {
		err = fmt.Errorf("%w by this member: %s", errNoEffect, answer.Refusal)
	}
	e.obstacle = err
	if !errors.Is(err, errNoEffect) {
		e.hopeful = time.Now()
	}
	return answer, err
}

// linger waits for a reason to try again, or returns the reason to give up.
func (e *errand) linger(changed, advanced <-chan struct{}) error {
	obstacle := cmp.Or(e.obstacle, errors.New("the raft leader has not answered"))
	if e.g.knowledge().survey.canElect(e.g.self) {
		e.hopeful = time.Now()
	}
	if time.Since(e.hopeful) > leaderPatience {
		return obstacle
	}
	select {
	case <-e.ctx.Done():
		return fmt.Errorf("%w (%w)", obstacle, e.ctx.Err())
	case <-e.g.stopped:
		return errStopped
	case <-changed:
	case <-advanced:
	case <-time.After(retryPause):
	}
	return nil
}

// awaitApplied waits until this member has applied a committed entry.
func (e *errand) awaitApplied(group identity, index uint64) error {
	for {
		advanced := e.g.machines.advanced.next()
		following, applied := e.g.machines.progress()
		if following != group {
			return errors.New("this member has moved to a recovered quorum")
		}
		if applied.Index >= index {
			return nil
		}
		if trouble := e.g.knowledge().trouble; trouble != nil {
			return fmt.Errorf("this member cannot use its disk: %w", trouble)
		}
		select {
		case <-advanced:
		case <-time.After(dutyInterval):
		case <-e.g.stopped:
			return errStopped
		case <-e.ctx.Done():
			return fmt.Errorf("this member has not caught up (%w)", e.ctx.Err())
		}
	}
}
