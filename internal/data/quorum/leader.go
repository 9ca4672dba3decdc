package quorum

import (
	"context"
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	"github.com/hashicorp/raft"
)

var errNotLeader = errors.New("it is not the raft leader")

// answerAsLeader serves a proposal or a barrier, this member's or another's.
func (in *instance) answerAsLeader(ctx context.Context, req request) response {
	term := in.term.Load()
	if term.leader != in.g.self || term.number != req.Term {
		return refuse(errNotLeader)
	}
	ctx, cancel := within(ctx, term.ctx)
	defer cancel()
	select {
	case <-term.ready:
	case <-ctx.Done():
		return refuse(errNotLeader)
	}
	if req.Kind == kindRead {
		return in.confirmCommit(ctx, term)
	}
	if req.Proposal == nil || req.Proposal.Term != term.number || len(req.Proposal.Payload) > MaxPayload {
		return refuse(errors.New("the proposal is malformed"))
	}
	return in.commit(ctx, term, req.Proposal)
}

func (in *instance) commit(ctx context.Context, term *raftTerm, p *proposal) response {
	data, err := cbor.Marshal(p)
	if err != nil {
		return refuse(err)
	}
	if !term.admit(p.ID) {
		return response{}
	}
	future := in.raft.Apply(data, enqueueLimit)
	err = await(ctx, future)
	if errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrEnqueueTimeout) || errors.Is(err, raft.ErrLeadershipTransferInProgress) {
		term.retract(p.ID)
		return refuse(err)
	}
	if err != nil {
		return response{}
	}
	done, _ := future.Response().(outcome)
	_, local := in.g.machines.byTopic[p.Topic]
	// Without a Machine here there is no result; the proposer has its own.
	return response{OK: done.counted && local, Index: future.Index(), Result: done.result}
}

// confirmCommit returns the commit index, once a majority has confirmed that
// no later leader existed when it was read. Raft's VerifyLeader is not used: it
// counts learners, and answers to heartbeats that were sent before the call.
func (in *instance) confirmCommit(ctx context.Context, term *raftTerm) response {
	index := in.raft.CommitIndex()
	voters := in.membership().voters
	confirmations := make(chan bool, len(voters))
	for _, name := range voters {
		if name == in.g.self {
			confirmations <- in.leads(term.number)
			continue
		}
		go func() {
			// Bound to the raft term, so that a late answer keeps its connection.
			answer, err := in.send(term.ctx, name, request{Kind: kindAppend, Term: term.number}, callLimit)
			confirmations <- err == nil && answer.OK && answer.Term == term.number
		}()
	}
	confirmed := 0
	for range voters {
		select {
		case <-ctx.Done():
			return refuse(errNotLeader)
		case ok := <-confirmations:
			if ok {
				confirmed++
			}
		}
		if confirmed == majorityOf(len(voters)) {
			return response{OK: true, Index: index}
		}
	}
	return refuse(fmt.Errorf("only %d of %d voters confirm it as raft leader", confirmed, len(voters)))
}
