package quorum

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

var errStopped = errors.New("this member has stopped")

// leaderRequest is a proposal or a barrier on its way to whichever member leads.
// It is retried until it succeeds, or has made no progress for majorityWait.
type leaderRequest struct {
	g      *Group
	ctx    context.Context
	finish func()
	// lastProgress is when the request began, a leader last took it in, or enough
	// voters were last there to elect one.
	lastProgress time.Time
	// cause is why the last attempt got nowhere.
	cause error
}

func (g *Group) beginRequest(ctx context.Context) (*leaderRequest, error) {
	ctx, cancel := context.WithTimeout(ctx, requestLimit)
	if ctx.Err() == nil {
		select {
		case g.requests <- struct{}{}:
			return &leaderRequest{g: g, ctx: ctx, lastProgress: time.Now(), finish: func() {
				cancel()
				<-g.requests
			}}, nil
		case <-ctx.Done():
		}
	}
	defer cancel()
	return nil, fmt.Errorf("%w: %w", ErrNoMajority, ctx.Err())
}

// leader returns the running raft and its raft term, or nil if there is no leader
// that this member could follow.
func (r *leaderRequest) leader() (*instance, *raftTerm) {
	in := r.g.running.Load()
	if in == nil {
		r.cause = errors.New("this member has not joined the quorum")
		if diskFault := r.g.currentView().diskFault; diskFault != nil {
			r.cause = fmt.Errorf("this member cannot use its disk: %w", diskFault)
		}
		return nil, nil
	}
	if err := in.diskError(); err != nil {
		r.cause = fmt.Errorf("this member is out of the quorum: %w", err)
		return nil, nil
	}
	term := in.term.Load()
	if term.leader == "" {
		r.cause = errors.New("no raft leader has been elected")
		return nil, nil
	}
	return in, term
}

// ask makes one attempt, which ends with the raft term at the latest.
func (r *leaderRequest) ask(in *instance, term *raftTerm, req request) (answer response, err error) {
	ctx, cancel := within(r.ctx, term.ctx)
	defer cancel()
	req.Group, req.Term = in.group, term.number
	if term.leader != r.g.self {
		answer, err = r.g.pool.call(ctx, term.leader, req)
	} else if answer = in.answerAsLeader(ctx, req); answer.Refusal != "" {
		err = fmt.Errorf("%w by this member: %s", errNoEffect, answer.Refusal)
	}
	r.cause = err
	if !errors.Is(err, errNoEffect) {
		r.lastProgress = time.Now()
	}
	return answer, err
}

// awaitRetry waits for a reason to try again, or returns the reason to give up.
func (r *leaderRequest) awaitRetry(changed, advanced <-chan struct{}) error {
	cause := cmp.Or(r.cause, errors.New("the raft leader has not answered"))
	if r.g.currentView().reports.canElect(r.g.self) {
		r.lastProgress = time.Now()
	}
	if time.Since(r.lastProgress) > majorityWait {
		return cause
	}
	select {
	case <-r.ctx.Done():
		return fmt.Errorf("%w (%w)", cause, r.ctx.Err())
	case <-r.g.stopped:
		return errStopped
	case <-changed:
	case <-advanced:
	case <-time.After(retryPause):
	}
	return nil
}

// awaitApplied waits until this member has applied a committed entry.
func (r *leaderRequest) awaitApplied(group identity, index uint64) error {
	for {
		advanced := r.g.machines.advanced.Next()
		following, applied := r.g.machines.progress()
		if following != group {
			return errors.New("this member has moved to a recovered quorum")
		}
		if applied.Index >= index {
			return nil
		}
		if diskFault := r.g.currentView().diskFault; diskFault != nil {
			return fmt.Errorf("this member cannot use its disk: %w", diskFault)
		}
		select {
		case <-advanced:
		case <-time.After(checkInterval):
		case <-r.g.stopped:
			return errStopped
		case <-r.ctx.Done():
			return fmt.Errorf("this member has not caught up (%w)", r.ctx.Err())
		}
	}
}
