package documents

import (
	"fmt"
	"io"
	"io/fs"
)

// ImportOptions govern one Import.
type ImportOptions struct {
	// Allow has the last word. It is asked when the transfer has arrived, with writes held
	// off, and must not wait or call the store. Its error ends the import.
	Allow func(local, incoming History) error
	// SetAsideDir is where writes go that the incoming history lacks.
	SetAsideDir string
	// Source names the sender in the set-aside file.
	Source string
}

// Imported says what an Import did.
type Imported struct {
	Delta bool
	// SetAside is the file that holds the SetAsideWrites writes which the import displaced.
	SetAside       string
	SetAsideWrites int
}

// Import takes over what an Export wrote, whole or not at all. A snapshot replaces everything,
// so an empty one empties the store; but no write is displaced before it is safe in a set-aside
// file. Reads and writes go on while the transfer arrives.
func (s *Store) Import(from io.Reader, options ImportOptions) (Imported, error) {
	reader := &recordReader{from: from}
	first, _, err := reader.read()
	switch {
	case err != nil:
		return Imported{}, fmt.Errorf("receive documents: %w", err)
	case first.Kind != kindBegin || len(first.Begin.History.Lines) > maxLines:
		return Imported{}, fmt.Errorf("receive documents: %w", errRecord)
	case first.Begin.Format != Format:
		return Imported{}, fmt.Errorf("%w: got format %d and this release reads format %d", ErrFormat, first.Begin.Format, Format)
	case first.Begin.Base != nil:
		return Imported{Delta: true}, s.importDelta(reader, first, options)
	}
	return s.importSnapshot(reader, first, options)
}

// receive passes on the first record and the entries after it, and stops at the commit.
func (s *Store) receive(reader *recordReader, first record, maxBytes int, to emitter) (Position, error) {
	rec, value := first, []byte(nil)
	for entries, total := 0, 0; rec.Kind != kindCommit; entries++ {
		if total += int(rec.Size); entries > maxEntries || total > maxBytes {
			return Position{}, fmt.Errorf("%w: the transfer is larger than a store can be", ErrLimit)
		}
		err := to(s.fillIn(rec, value))
		if err != nil {
			return Position{}, err
		}
		if rec, value, err = reader.read(); err == nil && rec.Kind == kindBegin {
			err = errRecord
		}
		if err != nil {
			return Position{}, fmt.Errorf("receive documents: %w", err)
		}
	}
	return *rec.Commit, nil
}

func (s *Store) importDelta(reader *recordReader, first record, options ImportOptions) error {
	pending := newAppendix()
	head, err := s.receive(reader, first, maxDeltaBytes, pending.add)
	if err != nil {
		return err
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	local, incoming := s.index.history, first.Begin.History
	if err := options.Allow(local, incoming); err != nil {
		return err
	}
	// A delta also fits any point between its base and its head.
	if local.Head.Seq < first.Begin.Base.Seq || !incoming.Contains(local.Head) {
		return ErrMismatch
	}
	return s.commit(pending, head, nil)
}

func (s *Store) importSnapshot(reader *recordReader, first record, options ImportOptions) (done Imported, err error) {
	r, err := s.build(func(to emitter) error {
		head, err := s.receive(reader, first, MaxTotalBytes, to)
		if err != nil {
			return err
		}
		return to(record{Kind: kindCommit, Commit: &head}, nil)
	})
	if err != nil {
		return done, err
	}
	defer r.discard()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return done, fs.ErrClosed
	}
	local, incoming := s.index.history, r.index.history
	if err := options.Allow(local, incoming); err != nil {
		return done, err
	}
	if !incoming.Contains(local.Head) {
		if done, err = s.setAside(incoming, options); err != nil {
			return done, err
		}
	}
	return done, s.install(r)
}

// fillIn supplies a value that the sender has lost, if this store has it.
func (s *Store) fillIn(rec record, value []byte) (record, []byte) {
	if rec.Kind == kindLost {
		if own, err := s.Get(rec.Key); err == nil && hashOf(own.Value) == rec.Hash {
			rec.Kind, value = kindPut, own.Value
		}
	}
	return rec, value
}
