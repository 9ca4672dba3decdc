package replica

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/frame"
)

// maxPreambleBytes has room for a full backlog and its keys.
const maxPreambleBytes = 2 * maxBacklogBytes

// preamble starts a raft snapshot, and an export of the store follows it. The backlog is there
// because the snapshot replaces log entries that the store may not have taken yet. Format and
// Ledger keep their meaning in every data format.
type preamble struct {
	Format  uint64             `cbor:"1,keyasint"`
	State   commitState        `cbor:"2,keyasint"`
	History documents.History  `cbor:"3,keyasint"`
	Backlog []documents.Change `cbor:"4,keyasint,omitempty"`
}

type snapshot struct {
	preamble preamble
	export   *documents.Export
}

// Snapshot copies the index and no value.
func (m *machine) Snapshot() (io.WriterTo, error) {
	m.mu.Lock()
	p := preamble{Format: documents.Format, State: m.state, Backlog: slices.Clone(m.backlog)}
	m.mu.Unlock()
	export, err := m.store.Export(nil)
	if err != nil {
		return nil, err
	}
	p.History = export.History()
	return snapshot{p, export}, nil
}

func (s snapshot) Close() error { return s.export.Close() }

func (s snapshot) WriteTo(w io.Writer) (written int64, err error) {
	body, err := cbor.Marshal(s.preamble)
	if err != nil {
		return 0, err
	}
	n, err := frame.Write(w, body)
	if err != nil {
		return int64(n), err
	}
	written, err = s.export.WriteTo(w)
	return int64(n) + written, err
}

// Restore only ever moves the store forward. One that cannot take the snapshot, or has diverged
// from it, is left to a reconcile: it must not stop this member from voting.
func (m *machine) Restore(r io.Reader) error {
	body, err := frame.Read(r, maxPreambleBytes)
	if err != nil {
		return fmt.Errorf("read the documents' snapshot: %w", err)
	}
	var p preamble
	if err := cbor.Unmarshal(body, &p); err != nil && p.Format <= documents.Format {
		return fmt.Errorf("read the documents' snapshot: %w", err)
	}
	var fault error
	if p.Format != documents.Format {
		p.Backlog, fault = nil, formatError(p.Format)
	} else if onlyForward(m.store.History(), p.History) == nil {
		_, fault = m.store.Import(r, documents.ImportOptions{Allow: onlyForward})
	}
	if errors.Is(fault, errDeclined) {
		fault = nil
	}
	m.mu.Lock()
	m.state, m.backlog, m.fault = p.State, p.Backlog, fault
	m.mu.Unlock()
	m.changed()
	return nil
}

func onlyForward(ours, theirs documents.History) error {
	if decide(ours, theirs, tieBreak{}) != catchUp {
		return errDeclined
	}
	return nil
}
