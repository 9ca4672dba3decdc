package quorum

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"
)

// errReload asks for a restart of raft, without any fault of the disk.
var errReload = errors.New("raft has to read its log again")

// receive hands another member's request to raft.
func (t *transport) receive(ctx context.Context, from string, req request, body io.Reader) (response, error) {
	in := t.in
	if (req.Kind == kindVote || req.Kind == kindPreVote) && !in.store.floor.admits(req.Term, req.Log) {
		return response{Term: in.raft.CurrentTerm()}, nil
	}
	answers := make(chan raft.RPCResponse, 1)
	rpc := raft.RPC{Reader: body, RespChan: answers}
	if err := req.fill(&rpc, from); err != nil {
		return refuse(err), nil
	}
	// A heartbeat that changes nothing need not queue behind a write.
	if req.isHeartbeat() && req.Term == in.raft.CurrentTerm() && in.raft.State() == raft.Follower {
		t.onHeartbeat(rpc)
	} else {
		select {
		case t.inbox <- rpc:
		case <-in.ctx.Done():
			return response{}, in.ctx.Err()
		case <-ctx.Done():
			return response{}, ctx.Err()
		}
	}
	select {
	case answer := <-answers:
		if err := errors.Join(answer.Error, in.store.fuse.err()); err != nil {
			return response{}, err
		}
		resp := responseOf(answer)
		// Raft clears the log under a snapshot but remembers where it ended. If
		// that is past the snapshot, it would reject every entry that follows.
		if req.Kind == kindSnapshot && resp.OK && in.raft.LastIndex() > in.store.index.last().Index {
			in.store.fuse.blow(errReload)
		}
		return resp, nil
	case <-in.ctx.Done():
		return response{}, in.ctx.Err()
	case <-ctx.Done():
		return response{}, ctx.Err()
	}
}

// fill sets the raft command that a request stands for.
func (r request) fill(rpc *raft.RPC, from string) error {
	header := raft.RPCHeader{ProtocolVersion: raftProtocol, ID: []byte(from), Addr: []byte(from)}
	switch r.Kind {
	case kindAppend:
		entries := make([]*raft.Log, len(r.Entries))
		for i, e := range r.Entries {
			if e.Type != raft.LogCommand && e.Type != raft.LogNoop && e.Type != raft.LogConfiguration {
				return fmt.Errorf("this member knows no entry of type %d; upgrade it", e.Type)
			}
			entries[i] = &raft.Log{Index: r.Log.Index + 1 + uint64(i), Term: e.Term, Type: e.Type, Data: e.Data}
		}
		rpc.Command = &raft.AppendEntriesRequest{
			RPCHeader: header, Term: r.Term, PrevLogEntry: r.Log.Index, PrevLogTerm: r.Log.Term,
			Entries: entries, LeaderCommitIndex: r.Commit,
		}
	case kindPreVote:
		rpc.Command = &raft.RequestPreVoteRequest{RPCHeader: header, Term: r.Term, LastLogIndex: r.Log.Index, LastLogTerm: r.Log.Term}
	case kindVote:
		rpc.Command = &raft.RequestVoteRequest{
			RPCHeader: header, Term: r.Term, LastLogIndex: r.Log.Index, LastLogTerm: r.Log.Term, LeadershipTransfer: r.Transfer,
		}
	case kindSnapshot:
		rpc.Command = &raft.InstallSnapshotRequest{
			RPCHeader: header, SnapshotVersion: raftSnapshotVersion, Term: r.Term, LastLogIndex: r.Log.Index, LastLogTerm: r.Log.Term,
			Configuration: r.Configuration, ConfigurationIndex: r.ConfigurationIndex, Size: r.Size,
		}
	case kindTimeoutNow:
		rpc.Command = &raft.TimeoutNowRequest{RPCHeader: header}
	default:
		return fmt.Errorf("this member knows no request of kind %d; upgrade it", r.Kind)
	}
	return nil
}

func responseOf(answer raft.RPCResponse) response {
	switch a := answer.Response.(type) {
	case *raft.AppendEntriesResponse:
		return response{OK: a.Success, Term: a.Term, Index: a.LastLog, NoBackoff: a.NoRetryBackoff}
	case *raft.RequestPreVoteResponse:
		return response{OK: a.Granted, Term: a.Term}
	case *raft.RequestVoteResponse:
		return response{OK: a.Granted, Term: a.Term}
	case *raft.InstallSnapshotResponse:
		return response{OK: a.Success, Term: a.Term}
	}
	return response{OK: true}
}
