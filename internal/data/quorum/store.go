package quorum

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/regent/regent/internal/sys/wake"
)

// The keys under which raft keeps its term and its vote.
const (
	termKey = "CurrentTerm"
	voteKey = "LastVoteCand"
)

var errBelowFloor = errors.New("this member has not caught up since it lost its log")

// store is raft's log and stable store: Bolt, with a checksum on each entry,
// and with every failure turned into a blown fuse instead of a panic.
type store struct {
	path      string
	bolt      *raftboltdb.BoltStore
	snapshots *snapshotStore
	index     *logIndex
	disk      *diskWatch
	fuse      *fuse
	self      string
	floor     floor

	writeTime atomic.Int64 // a moving average, in nanoseconds
	written   wake.Signal  // raised after each write
}

// catchPanic runs an operation on Bolt, which panics or faults on a bad page.
func (s *store) catchPanic(op func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = s.damage(fmt.Errorf("%v", cause))
		}
	}()
	return op()
}

func (s *store) damage(cause error) error {
	return fmt.Errorf("%s is %w: %w", s.path, errDamaged, cause)
}

func (s *store) write(op func() error) error {
	if err := s.fuse.err(); err != nil {
		return err
	}
	began := time.Now()
	defer s.disk.begin()()
	time.Sleep(s.disk.lag)
	err := s.catchPanic(op)
	if err != nil {
		s.fuse.blow(err)
	}
	s.writeTime.Store((s.writeTime.Load() + int64(time.Since(began))) / 2)
	s.written.Raise()
	return err
}

func (s *store) read(op func() error) error {
	if err := s.fuse.err(); err != nil {
		return err
	}
	err := s.catchPanic(op)
	if err == nil || errors.Is(err, raft.ErrLogNotFound) || errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return err
	}
	if !errors.Is(err, errDamaged) {
		err = s.damage(err)
	}
	s.fuse.blow(err)
	return err
}

// checksum covers what raft relies on. Bolt checks only its own meta pages.
func checksum(entry *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64(nil, entry.Index)
	head = append(binary.BigEndian.AppendUint64(head, entry.Term), byte(entry.Type))
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.ChecksumIEEE(head), crc32.IEEETable, entry.Data))
}

// entry reads and checks one entry.
func (s *store) entry(index uint64, entry *raft.Log) error {
	return s.read(func() error {
		*entry = raft.Log{}
		err := s.bolt.GetLog(index, entry)
		switch {
		case errors.Is(err, raft.ErrLogNotFound) && s.index.holds(index):
			return fmt.Errorf("entry %d is missing", index)
		case err != nil:
			return err
		case entry.Index != index || !bytes.Equal(entry.Extensions, checksum(entry)):
			return fmt.Errorf("entry %d fails its checksum", index)
		}
		entry.Extensions = nil
		return nil
	})
}

// GetLog gives a no-op for an entry that cannot be read, as raft panics on an
// error. The fuse keeps that entry from going anywhere.
func (s *store) GetLog(index uint64, entry *raft.Log) error {
	err := s.entry(index, entry)
	if s.fuse.err() != nil {
		*entry = raft.Log{Index: index, Type: raft.LogNoop}
		return nil
	}
	return err
}

func (s *store) FirstIndex() (uint64, error) {
	first, _ := s.index.span()
	return first, nil
}

func (s *store) LastIndex() (uint64, error) {
	_, last := s.index.span()
	return last, nil
}

func (s *store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *store) StoreLogs(entries []*raft.Log) error {
	sealed := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		sealed[i] = &raft.Log{Index: entry.Index, Term: entry.Term, Type: entry.Type, Data: entry.Data, Extensions: checksum(entry)}
	}
	return s.write(func() error {
		if err := s.bolt.StoreLogs(sealed); err != nil {
			return err
		}
		s.index.append(entries...)
		return nil
	})
}

func (s *store) DeleteRange(from, to uint64) error {
	return s.write(func() error {
		s.index.drop(from, to)
		return s.bolt.DeleteRange(from, to)
	})
}

// IsMonotonic makes raft clear the log when it installs a snapshot, so that
// the log never has a gap.
func (s *store) IsMonotonic() bool { return true }

// Set refuses this member's vote for itself while its log is below the floor,
// which is the one way to keep raft from being a candidate.
func (s *store) Set(key, value []byte) error {
	if string(key) == voteKey && string(value) == s.self && s.index.last().before(s.floor.Log) {
		return errBelowFloor
	}
	return s.write(func() error { return s.bolt.Set(key, value) })
}

// SetUint64 leaves a failure to write the term to the fuse, as raft would panic.
func (s *store) SetUint64(key []byte, value uint64) error {
	err := s.write(func() error { return s.bolt.SetUint64(key, value) })
	if string(key) == termKey {
		return nil
	}
	return err
}

func (s *store) Get(key []byte) (value []byte, err error) {
	err = s.read(func() (err error) {
		value, err = s.bolt.Get(key)
		return err
	})
	return value, err
}

func (s *store) GetUint64(key []byte) (value uint64, err error) {
	err = s.read(func() (err error) {
		value, err = s.bolt.GetUint64(key)
		return err
	})
	return value, err
}

// close releases the file. Bolt may still hold its own locks after a panic,
// so a damaged store is closed in the background.
func (s *store) close() {
	if s.bolt == nil {
		return
	}
	// Every write was synced when it was made, so closing cannot lose any.
	closeBolt := func() { _ = s.catchPanic(s.bolt.Close) }
	if errors.Is(s.fuse.err(), errDamaged) {
		go closeBolt()
		return
	}
	closeBolt()
}
