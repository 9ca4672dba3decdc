package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/regent/regent/internal/data/documents"
)

const (
	// copyWait is how long a write waits for a standby whose heartbeats go on while its disk
	// does not. It outlasts the transfer of a full store.
	copyWait = 5 * time.Second
	// catchUpWait is how long a request waits for the active to fetch data that it lacks.
	catchUpWait = 3 * time.Second
	// maxAttempts bounds the tries of a write whose base keeps moving under it.
	maxAttempts = 4
)

// Beside these, a write fails with a *NotActiveError or an error of package documents. Only
// after ErrUnknown may it have taken effect.
var (
	// ErrNotReady means that nothing was done and a later try may work.
	ErrNotReady = errors.New("not done")
	// ErrUnknown means that the write may or may not last.
	ErrUnknown = errors.New("the outcome is unknown")
)

// NotActiveError refuses a write on a member that does not take them.
type NotActiveError struct {
	Self string
	// Active is empty if nobody is, and equals Self during a handover.
	Active string
}

func (e *NotActiveError) Error() string {
	switch e.Active {
	case "":
		return "only the active takes writes, and nobody is active; see regent status"
	case e.Self:
		return fmt.Sprintf("%s takes no writes while the role is moving; try again on the active in a moment", e.Self)
	}
	return fmt.Sprintf("only the active takes writes, and %s is not; write on %s", e.Self, e.Active)
}

// Receipt acknowledges a write.
type Receipt struct {
	Version documents.Version
	// Copies counts the disks known to hold the write, the active's included. In quorum mode
	// it is the majority that committed it.
	Copies int
	// Missing names the standbys that did not confirm it. It is empty in quorum mode.
	Missing []string
}

// pendingWrite is a pair-mode write between the local file and the standbys' answers.
type pendingWrite struct {
	change  documents.Change
	epoch   uint64
	deposed bool // under mu: a standby knows a later epoch
}

// Put stores a value.
func (s *Service) Put(ctx context.Context, key string, value []byte) (Receipt, error) {
	return s.write(ctx, documents.Edit{Key: key, Value: slices.Clone(value)}) // a slow link may outlast the call
}

// Delete removes a document, or fails with documents.ErrNotFound.
func (s *Service) Delete(ctx context.Context, key string) (Receipt, error) {
	return s.write(ctx, documents.Edit{Key: key, Delete: true})
}

func (s *Service) write(ctx context.Context, edit documents.Edit) (Receipt, error) {
	if err := edit.Check(); err != nil {
		return Receipt{}, err
	}
	if view := s.currentView(); !view.Writable {
		return Receipt{}, &NotActiveError{s.cfg.Self, view.Active}
	}
	select {
	case s.writeSlot <- struct{}{}:
	case <-ctx.Done():
		return Receipt{}, fmt.Errorf("%w: still waiting behind other writes: %w", ErrNotReady, ctx.Err())
	}
	defer func() {
		s.update(func() { s.writing, s.pending = false, nil })
		<-s.writeSlot
	}()
	for attempt := range maxAttempts {
		epoch, group, err := s.admit(ctx)
		if err != nil {
			return Receipt{}, err
		}
		var receipt Receipt
		if group != nil {
			receipt, err = s.writeThroughRaft(ctx, group, epoch, edit, attempt == 0)
		} else {
			receipt, err = s.writeToStandbys(ctx, epoch, edit)
		}
		if !errors.Is(err, documents.ErrMismatch) {
			return receipt, err
		}
	}
	return Receipt{}, fmt.Errorf("%w: the documents keep changing from elsewhere; try again", ErrNotReady)
}

// admit holds a write back while a peer may have newer data. Written now, it would turn an
// active that is merely behind into one that has diverged, and displace that data.
func (s *Service) admit(ctx context.Context) (epoch uint64, group Quorum, err error) {
	ctx, cancel := context.WithTimeout(ctx, catchUpWait)
	defer cancel()
	_ = s.await(ctx, func() bool { // err tells how it ended
		if !s.view.Writable {
			err = &NotActiveError{s.cfg.Self, s.view.Active}
			return true
		}
		if err = s.awaitedData(); err == nil {
			epoch, group, s.writing = s.view.Epoch, s.group, true
		}
		return err == nil
	})
	return epoch, group, err
}

// awaitedData needs mu.
func (s *Service) awaitedData() error {
	for _, peer := range s.view.Peers {
		l := s.links[peer.Name]
		if !peer.syncs() || peer.Summary.Seq <= s.Summary().Seq || peer.Summary == l.alreadyJudged {
			continue
		}
		err := fmt.Errorf("%w: %s has newer documents (version %s), which this box must fetch first; try again",
			ErrNotReady, peer.Name, peer.Summary.Version())
		if l.fault != nil {
			err = fmt.Errorf("%w (last attempt: %s)", err, l.fault.Error())
		}
		return err
	}
	return nil
}

func (s *Service) writeToStandbys(ctx context.Context, epoch uint64, edit documents.Edit) (Receipt, error) {
	change, err := s.store.Prepare(epoch, edit)
	if err != nil {
		return Receipt{}, err
	}
	// The standbys start once our file has taken the bytes: a write that a full disk refuses
	// goes nowhere, and the syncs of one that it accepts run side by side.
	f, sent := &pendingWrite{change: change, epoch: epoch}, false
	err = s.store.Apply(change, func() {
		sent = true
		s.update(func() { s.pending = f })
	})
	if err != nil && sent {
		return Receipt{}, fmt.Errorf("%w: a standby may have the write, but here: %s", ErrUnknown, err.Error())
	} else if err != nil {
		return Receipt{}, err
	}
	return s.awaitCopies(ctx, f)
}

func (s *Service) awaitCopies(caller context.Context, f *pendingWrite) (Receipt, error) {
	ctx, cancel := context.WithTimeout(caller, copyWait)
	defer cancel()
	awaited := func(peer Peer) bool {
		l := s.links[peer.Name]
		return peer.syncs() && !l.has(f) && !l.failing() && !l.slow
	}
	gaveUp := s.await(ctx, func() bool {
		return f.deposed || !slices.ContainsFunc(s.view.Peers, awaited)
	}) != nil

	s.mu.Lock()
	defer s.mu.Unlock()
	receipt := Receipt{Version: f.change.Next.Version(), Copies: 1}
	for _, peer := range s.view.Peers {
		l := s.links[peer.Name]
		if l.has(f) {
			receipt.Copies++
			continue
		}
		receipt.Missing = append(receipt.Missing, peer.Name)
		l.slow = l.slow || gaveUp && caller.Err() == nil && awaited(peer)
	}
	if f.deposed {
		return Receipt{}, fmt.Errorf("%w: a standby refused the write because epoch %d is over; read the document on the new active",
			ErrUnknown, f.epoch)
	}
	return receipt, nil
}
