package quorum

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/regent/regent/internal/sys/wake"
)

const (
	// callLimit bounds a request that waits for no write.
	callLimit = 2 * time.Second
	// appendLimit lets a slow path carry, and a slow disk take, a full batch.
	appendLimit = 20 * time.Second
	// slowestTransfer, in bytes a second, sets the time allowed for a snapshot.
	slowestTransfer = 256 << 10
	// retryPause is the longest that a returning member goes unnoticed.
	retryPause = 200 * time.Millisecond
)

// transport is raft's network. A member's raft address is its name.
type transport struct {
	in          *instance
	inbox       chan raft.RPC
	onHeartbeat func(raft.RPC)
}

// Without this interface raft turns pre-vote off, and every member that comes
// back from a partition unseats the leader.
var _ raft.WithPreVote = (*transport)(nil)

// send makes one request, unless this member's disk has failed or hangs: what raft
// says may then rest on writes that never happened.
func (in *instance) send(ctx context.Context, to string, req request, limit time.Duration) (response, error) {
	if err := in.diskError(); err != nil {
		return response{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	req.Group = in.group
	return in.g.pool.call(ctx, to, req)
}

func (t *transport) AppendEntries(id raft.ServerID, _ raft.ServerAddress, args *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	req := request{Kind: kindAppend, Term: args.Term, Log: position{args.PrevLogTerm, args.PrevLogEntry}, Commit: args.LeaderCommitIndex}
	for _, entry := range args.Entries {
		req.Entries = append(req.Entries, wireEntry{entry.Term, entry.Type, entry.Data})
	}
	var (
		answer response
		err    error
	)
	if req.isHeartbeat() {
		answer, err = t.in.send(t.in.ctx, string(id), req, callLimit)
	} else {
		for _, piece := range req.pieces() {
			if answer, err = t.replicate(string(id), piece); err != nil || !answer.OK {
				break
			}
		}
	}
	*resp = raft.AppendEntriesResponse{Term: answer.Term, LastLog: answer.Index, Success: answer.OK, NoRetryBackoff: answer.NoBackoff}
	return err
}

// replicate keeps trying for as long as this member leads. Raft answers errors
// by backing off for up to ten seconds, which a returning voter would sit out.
func (t *transport) replicate(to string, req request) (response, error) {
	for {
		answer, err := t.in.send(t.in.ctx, to, req, appendLimit)
		t.in.followers.record(to, req, err == nil && answer.OK)
		if err == nil || !t.awaitReturn(to, req.Term) {
			return answer, err
		}
	}
}

// awaitReturn reports whether a member answers again while it is still owed
// the entries of a term.
func (t *transport) awaitReturn(to string, term uint64) bool {
	in := t.in
	for wake.Pause(in.ctx, retryPause) {
		<-in.started
		r := in.membership()
		if !in.leads(term) || !slices.Contains(slices.Concat(r.voters, r.learners), to) {
			return false
		}
		if _, err := in.send(in.ctx, to, request{Kind: kindPing}, callLimit); err == nil {
			return true
		}
	}
	return false
}

func (t *transport) InstallSnapshot(id raft.ServerID, _ raft.ServerAddress, args *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	if err := t.in.diskError(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(t.in.ctx, appendLimit+time.Duration(args.Size/slowestTransfer)*time.Second)
	defer cancel()
	req := request{
		Kind: kindSnapshot, Group: t.in.group, Term: args.Term, Log: position{args.LastLogTerm, args.LastLogIndex},
		Configuration: args.Configuration, ConfigurationIndex: args.ConfigurationIndex, Size: args.Size,
	}
	answer, err := t.in.g.pool.callAnew(ctx, string(id), req, data)
	t.in.followers.record(string(id), req, err == nil && answer.OK)
	if err != nil {
		// The data is spent. Raft opens it again, and has counted one failure.
		t.awaitReturn(string(id), args.Term)
	}
	*resp = raft.InstallSnapshotResponse{Term: answer.Term, Success: answer.OK}
	return err
}

func (t *transport) RequestPreVote(id raft.ServerID, _ raft.ServerAddress, args *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	req := request{Kind: kindPreVote, Term: args.Term, Log: position{args.LastLogTerm, args.LastLogIndex}}
	if req.Log.before(t.in.store.floor.Log) {
		return errBelowFloor
	}
	answer, err := t.in.send(t.in.ctx, string(id), req, voteLimit)
	*resp = raft.RequestPreVoteResponse{Term: answer.Term, Granted: answer.OK}
	return err
}

func (t *transport) RequestVote(id raft.ServerID, _ raft.ServerAddress, args *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	req := request{Kind: kindVote, Term: args.Term, Log: position{args.LastLogTerm, args.LastLogIndex}, Transfer: args.LeadershipTransfer}
	answer, err := t.in.send(t.in.ctx, string(id), req, voteLimit)
	*resp = raft.RequestVoteResponse{Term: answer.Term, Granted: answer.OK}
	return err
}

func (t *transport) TimeoutNow(id raft.ServerID, _ raft.ServerAddress, _ *raft.TimeoutNowRequest, _ *raft.TimeoutNowResponse) error {
	_, err := t.in.send(t.in.ctx, string(id), request{Kind: kindTimeoutNow}, callLimit)
	return err
}

// AppendEntriesPipeline declines: batches give the same throughput on a LAN.
func (*transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

func (t *transport) Consumer() <-chan raft.RPC { return t.inbox }

func (t *transport) SetHeartbeatHandler(handle func(raft.RPC)) { t.onHeartbeat = handle }

func (t *transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.in.g.self) }

func (*transport) EncodePeer(_ raft.ServerID, addr raft.ServerAddress) []byte { return []byte(addr) }

func (*transport) DecodePeer(addr []byte) raft.ServerAddress { return raft.ServerAddress(addr) }
