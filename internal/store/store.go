// Package store keeps an agent's own state in its state directory: what the
// election must remember, the history, and the note that a clean stop leaves.
package store

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/sys/statefile"
)

// format is the version of all three files.
const format = 1

type state struct {
	Written   instant          `json:"written"`
	Memory    election.Memory  `json:"memory"`
	Answerers driver.Answerers `json:"answerers,omitzero"`
}

type parting struct {
	Life    uint64           `json:"life"`
	Boot    string           `json:"boot"`
	Parting election.Parting `json:"parting"`
}

// A Store is the state directory of one agent. Problems may be called at any
// time, and the other methods one at a time.
type Store struct {
	dir     string
	lock    io.Closer
	state   statefile.File[state]
	history statefile.File[[]client.Election]
	parting statefile.File[parting]
}

// Contents is what the last agent left.
type Contents struct {
	// Write is the last one, with the incarnation of the start that reads it, and
	// its time on this start's clock.
	driver.Write
	// Parting is nil unless the last agent stopped cleanly. Its Parked is false
	// after a reboot.
	Parting *election.Parting
	History []client.Election
}

// Open locks the directory, which it creates if need be, and reads it. A
// damaged file is moved aside, and named by Problems.
func Open(dir string) (*Store, Contents, error) {
	lock, err := statefile.LockDirectory(dir)
	if err != nil {
		return nil, Contents{}, err
	}
	s := &Store{
		dir: dir, lock: lock,
		state:   statefile.File[state]{Path: filepath.Join(dir, "state.json"), Format: format},
		history: statefile.File[[]client.Election]{Path: filepath.Join(dir, "history.json"), Format: format},
		parting: statefile.File[parting]{Path: filepath.Join(dir, "parting.json"), Format: format},
	}
	contents, err := s.read()
	if err != nil {
		return nil, Contents{}, errors.Join(err, lock.Close())
	}
	return s, contents, nil
}

func (s *Store) read() (Contents, error) {
	stored, _, stateErr := s.state.Load(func(v state) bool { return v.Memory.Life != 0 && v.Memory.Writer != 0 })
	history, _, historyErr := s.history.Load(func([]client.Election) bool { return true })
	note, _, partingErr := s.parting.Load(func(v parting) bool { return v.Life != 0 })
	if err := errors.Join(stateErr, historyErr, partingErr); err != nil {
		return Contents{}, err
	}
	now := time.Now()
	here := instantAt(now)
	c := Contents{Write: driver.Write{Memory: stored.Memory, Answerers: stored.Answerers, Taken: now.Add(-here.since(stored.Written))}, History: history}
	if note.Life != 0 && note.Life == c.Memory.Life {
		note.Parting.Parked = note.Parting.Parked && note.Boot == here.Boot
		c.Parting = &note.Parting
	}
	for c.Memory.Writer == 0 {
		var random [8]byte
		_, _ = rand.Read(random[:])                                // it cannot fail
		c.Memory.Writer = binary.BigEndian.Uint64(random[:]) >> 12 // exact in any JSON tool
	}
	// The clock keeps the count rising even if the disk was wiped or is full.
	c.Memory.Life = max(c.Memory.Life+1, uint64(max(now.UnixMicro(), 0)))
	return c, nil
}

// Begin destroys the last agent's parting note, which stops being true as soon
// as this agent takes part.
func (s *Store) Begin() error {
	if err := os.Remove(s.parting.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Save writes the state.
func (s *Store) Save(w driver.Write) error {
	return s.explain(s.state.Save(state{instantAt(w.Taken), w.Memory, w.Answerers}))
}

// SaveHistory replaces the history.
func (s *Store) SaveHistory(history []client.Election) error {
	return s.explain(s.history.Save(history))
}

// Part leaves a note for the next start.
func (s *Store) Part(life uint64, p election.Parting) error {
	return s.explain(s.parting.Save(parting{life, bootID(), p}))
}

func (s *Store) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return fmt.Errorf("the disk of %s is full (%w); free some space", s.dir, err)
	}
	return fmt.Errorf("cannot write to %s: %w", s.dir, err)
}

// Problems names each damaged file until an operator removes it. It reads the disk.
func (s *Store) Problems() (problems []string) {
	entries, _ := os.ReadDir(s.dir) // a directory that cannot be read fails the next write too
	for _, entry := range entries {
		for _, path := range []string{s.state.Path, s.history.Path, s.parting.Path} {
			if aside, _ := filepath.Match(filepath.Base(path)+".damaged-*", entry.Name()); aside {
				problems = append(problems, fmt.Sprintf("%s was damaged, and is kept as %s; what it held comes back from the peers if they have it; check the vetoes and the rig, then remove that file",
					filepath.Base(path), filepath.Join(s.dir, entry.Name())))
			}
		}
	}
	return problems
}

// Close unlocks the directory.
func (s *Store) Close() error { return s.lock.Close() }
