package replica

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
)

// The backlog holds committed writes for a store that is slow, full or being mended. Beyond
// these bounds the oldest go, and a reconcile fetches them from a peer.
const (
	maxBacklog      = 1024
	maxBacklogBytes = 16 << 20
)

// proposal is a raft entry. Without an edit it only raises the fence. All fields but Change keep
// their meaning in every data format, so that all voters agree on the commitState.
type proposal struct {
	Format uint64 `cbor:"1,keyasint"`
	Epoch  uint64 `cbor:"2,keyasint"`
	// Expect is the committed head as the proposer saw it. Change.Prev differs from it when the
	// proposer's store holds writes from pair mode, which thereby carry over.
	Expect documents.Position  `cbor:"3,keyasint,omitzero"`
	Next   *documents.Position `cbor:"4,keyasint,omitempty"`
	Change cbor.RawMessage     `cbor:"5,keyasint,omitempty"`
}

// commitState is the state that raft keeps the same on every voter. It depends on the entries alone,
// never on the store, whose disk may be full or wiped.
type commitState struct {
	Fence uint64             `cbor:"1,keyasint,omitempty"` // the highest epoch seen
	Head  documents.Position `cbor:"2,keyasint,omitzero"`  // after the last committed write
}

func (s *commitState) enter(p proposal) Outcome {
	if p.Epoch < s.Fence {
		return Stale
	}
	s.Fence = p.Epoch
	switch {
	case p.Next == nil:
		return NoOp
	case p.Expect != s.Head:
		return Rebase
	}
	s.Head = *p.Next
	return Applied
}

// machine is raft's state machine for the documents. The store follows it from a backlog, so
// that a slow or full store does not keep this member from voting.
type machine struct {
	store   *documents.Store
	changed func()
	// draining lets one goroutine at a time move the backlog to the store.
	draining sync.Mutex

	mu      sync.Mutex
	state   commitState
	backlog []documents.Change
	fault   error // why the last committed write is not in the store
}

// Apply answers with one byte, an Outcome.
func (m *machine) Apply(_ uint64, payload []byte) []byte {
	var p proposal
	if cbor.Unmarshal(payload, &p) != nil {
		return []byte{byte(Fatal)}
	}
	if m.halfFull() {
		m.drain()
	}
	change, unreadable := p.change()
	m.mu.Lock()
	outcome := m.state.enter(p)
	if outcome == Applied && unreadable != nil {
		m.fault = unreadable
	} else if outcome == Applied {
		m.enqueue(change)
	}
	m.mu.Unlock()
	m.changed()
	return []byte{byte(outcome)}
}

func (p proposal) change() (change documents.Change, err error) {
	if p.Format != documents.Format {
		return change, formatError(p.Format)
	}
	err = cbor.Unmarshal(p.Change, &change)
	return change, err
}

// load is the share of its bounds that the backlog has used, in percent. It needs mu.
func (m *machine) load() int {
	bytes := 0
	for _, change := range m.backlog {
		bytes += len(change.Edit.Value)
	}
	return max(100*len(m.backlog)/maxBacklog, bytes/(maxBacklogBytes/100))
}

// halfFull says when Apply must wait for the store. A replay of the log is faster than any disk,
// and would overflow the backlog.
func (m *machine) halfFull() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.load() >= 50
}

// enqueue needs mu.
func (m *machine) enqueue(change documents.Change) {
	m.backlog = append(m.backlog, change)
	for m.load() > 100 {
		m.backlog = slices.Delete(m.backlog, 0, 1)
	}
}

func (m *machine) committed() documents.Position {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.state.Head
}

// next drops what the store has already, which makes a replay idempotent, and returns the
// change that continues the store.
func (m *machine) next() (documents.Change, bool) {
	history := m.store.History()
	m.mu.Lock()
	defer m.mu.Unlock()
	if history.Contains(m.state.Head) {
		m.backlog, m.fault = nil, nil
	}
	for i, change := range slices.Backward(m.backlog) {
		if change.Prev == history.Head {
			m.backlog = slices.Delete(m.backlog, 0, i)
			return change, true
		}
		if history.Contains(change.Next) {
			m.backlog = slices.Delete(m.backlog, 0, i+1)
			break
		}
	}
	return documents.Change{}, false
}

// drain stores as much of the backlog as it can.
func (m *machine) drain() {
	m.draining.Lock()
	defer m.draining.Unlock()
	for change, ok := m.next(); ok; change, ok = m.next() {
		err := m.store.Apply(change, nil)
		if errors.Is(err, documents.ErrMismatch) && m.store.History().Head != change.Prev {
			continue // a reconcile moved the store meanwhile
		}
		if err != nil {
			m.mu.Lock()
			m.fault = err
			m.mu.Unlock()
			return
		}
	}
}

func (m *machine) problems() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fault == nil {
		return nil
	}
	return []string{fmt.Sprintf("committed writes are not in this box's documents: %v", m.fault)}
}
