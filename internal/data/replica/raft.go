package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/sys/wake"
)

// raftWait bounds a request whose caller sets no deadline. It has room for raft elections on slow
// disks. Where no majority is in reach, the quorum says so much sooner.
const raftWait = 30 * time.Second

// Quorum orders the writes in quorum mode. A *quorum.Group is one.
type Quorum interface {
	Propose(ctx context.Context, topic quorum.Topic, payload []byte) ([]byte, error)
	Barrier(ctx context.Context) error
	Status() quorum.Status
}

// Machine is the state machine for quorum.Documents. Every voter needs it, witnesses too.
func (s *Service) Machine() quorum.Machine { return s.machine }

// UseQuorum sends writes through raft from now on. Call it before Run.
func (s *Service) UseQuorum(group Quorum) { s.update(func() { s.group = group }) }

// writeThroughRaft proposes a write. If optimistic, it saves the round trip that checks whether
// this copy is current. That is safe, as commitState turns down a write that builds on an old one.
func (s *Service) writeThroughRaft(ctx context.Context, group Quorum, epoch uint64, edit documents.Edit, optimistic bool) (Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, raftWait)
	defer cancel()
	expect := s.machine.committed()
	change, err := s.store.Prepare(epoch, edit)
	if !optimistic || err != nil || change.Prev != expect {
		if expect, err = s.becomeCurrent(ctx, group); err != nil {
			return Receipt{}, err
		}
		if change, err = s.store.Prepare(epoch, edit); err != nil {
			return Receipt{}, err
		}
	}
	if change.Prev != expect {
		if err := s.awaitMajorityCopy(ctx, group); err != nil {
			return Receipt{}, err
		}
	}
	if err := s.store.Reserve(change); err != nil {
		return Receipt{}, err
	}
	body, err := cbor.Marshal(change)
	if err != nil {
		return Receipt{}, err
	}
	if err := propose(ctx, group, proposal{Epoch: epoch, Expect: expect, Next: &change.Next, Change: body}); err != nil {
		return Receipt{}, err
	}
	s.machine.drain()
	return Receipt{Version: change.Next.Version(), Copies: group.Status().Majority}, nil
}

var errFenced = errors.New("a later active has taken over; write there")

func propose(ctx context.Context, group Quorum, p proposal) error {
	p.Format = documents.Format
	payload, err := cbor.Marshal(p)
	if err != nil {
		return err
	}
	answer, err := group.Propose(ctx, quorum.Documents, payload)
	switch {
	case errors.Is(err, quorum.ErrUnknown):
		return fmt.Errorf("%w: %w", ErrUnknown, err)
	case err != nil:
		return fmt.Errorf("%w: %w", ErrNotReady, err)
	case len(answer) != 1:
		return fmt.Errorf("%w: the quorum gave no answer for the documents", ErrUnknown)
	}
	switch Outcome(answer[0]) {
	case Applied, NoOp:
		return nil
	case Stale:
		return fmt.Errorf("%w: epoch %d is over: %w", ErrNotReady, p.Epoch, errFenced)
	case Rebase:
		return documents.ErrMismatch
	default:
		return fmt.Errorf("%w: the quorum could not read the write", ErrNotReady)
	}
}

// becomeCurrent returns once the store holds every write committed before the call, and says
// which is the last of those that this member knows.
func (s *Service) becomeCurrent(ctx context.Context, group Quorum) (documents.Position, error) {
	barrierCtx, cancel := context.WithTimeout(ctx, raftWait)
	defer cancel()
	if err := group.Barrier(barrierCtx); err != nil {
		return documents.Position{}, fmt.Errorf("%w: %w", ErrNotReady, err)
	}
	head := s.machine.committed()
	s.machine.drain()
	waitCtx, cancel := context.WithTimeout(ctx, catchUpWait)
	defer cancel()
	if s.await(waitCtx, func() bool { return s.store.History().Contains(head) || s.abandoned == head }) == nil {
		return head, nil
	}
	if ctx.Err() == nil && s.abandon(head, group.Status().Voters) {
		return head, nil
	}
	return head, fmt.Errorf("%w: this box lacks the committed version %s and is waiting for a member that has it; see regent status",
		ErrNotReady, head.Version())
}

// abandon gives up a committed write that no voter holds any more, as when every store was
// wiped. The alternative is to refuse all reads and writes for ever.
func (s *Service) abandon(head documents.Position, voters []string) bool {
	own := s.Summary()
	if len(s.machine.problems()) > 0 || len(voters) == 0 {
		return false // the write is here, and only waits for the disk or an upgrade
	}
	s.mu.Lock()
	for _, voter := range voters {
		peer := s.view.peer(voter)
		lacksIt := peer.Summary == own || peer.Summary.Seq < head.Seq && peer.Summary.Seq <= own.Seq
		if voter != s.cfg.Self && (!peer.syncs() || !lacksIt) {
			s.mu.Unlock()
			return false
		}
	}
	s.abandoned = head
	s.mu.Unlock()
	s.log.Error(fmt.Sprintf("No member holds the committed version %s of the documents any more; going on from version %s.",
		head.Version(), own.Version()))
	return true
}

// awaitMajorityCopy waits until a majority holds the documents that did not come through raft. A
// write that builds on them is of no use to a voter without them.
func (s *Service) awaitMajorityCopy(ctx context.Context, group Quorum) error {
	ctx, cancel := context.WithTimeout(ctx, catchUpWait)
	defer cancel()
	majority := group.Status().Majority
	if s.await(ctx, func() bool {
		copies, own := 1, s.Summary()
		for _, peer := range s.view.Peers {
			if peer.syncs() && peer.Summary.Version() == own.Version() &&
				(peer.Summary == own || s.links[peer.Name].confirmed == s.store.History().Head) {
				copies++
			}
		}
		return copies >= majority
	}) != nil {
		return fmt.Errorf("%w: the existing documents are still being copied to a majority of the voters; try again", ErrNotReady)
	}
	return nil
}

// fenceEpochs commits each epoch in which this member becomes active, so that the last active's
// writes are turned down even before this one has made any.
func (s *Service) fenceEpochs(ctx context.Context) {
	var fenced, epoch uint64
	var group Quorum
	retry := newBackOff()
	for s.await(ctx, func() bool {
		epoch, group = s.view.Epoch, s.group
		return group != nil && s.view.Writable && epoch != fenced
	}) == nil {
		attempt, cancel := context.WithTimeout(ctx, raftWait)
		err := propose(attempt, group, proposal{Epoch: epoch})
		cancel()
		if err == nil || errors.Is(err, errFenced) {
			fenced = epoch
			retry.Reset()
			continue
		}
		if !wake.Pause(ctx, retry.NextBackOff()) {
			return
		}
	}
}
