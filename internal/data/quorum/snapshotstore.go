package quorum

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/hashicorp/raft"
)

// snapshotStore is raft's snapshot directory, watched like the log.
type snapshotStore struct {
	*raft.FileSnapshotStore
	store *store
}

// verify checks the latest snapshot, and returns where it ends.
func (s *snapshotStore) verify() (position, error) {
	dir := filepath.Join(s.store.path, "snapshots")
	entries, err := os.ReadDir(dir)
	if err != nil {
		return position{}, err
	}
	finished := 0
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), ".tmp") {
			finished++
		} else if err := os.RemoveAll(filepath.Join(dir, entry.Name())); err != nil {
			return position{}, err
		}
	}
	metas, err := s.List()
	if err != nil || finished == 0 {
		return position{}, err
	}
	// Raft passes over a snapshot whose description it cannot read.
	if len(metas) == 0 {
		return position{}, s.store.damage(errors.New("its snapshot has no readable description"))
	}
	meta, content, err := s.Open(metas[0].ID)
	if errors.Is(err, fs.ErrNotExist) {
		return position{}, s.store.damage(err)
	}
	if err != nil {
		return position{}, err
	}
	discard(content)
	at := position{meta.Term, meta.Index}
	s.store.index.snapshotted(at, meta.Size)
	return at, nil
}

// Open blows the fuse if the snapshot fails its checksum. A leader would
// otherwise try for ever to send it.
func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, content, err := s.FileSnapshotStore.Open(id)
	if err != nil && !errors.As(err, new(syscall.Errno)) {
		err = s.store.damage(fmt.Errorf("snapshot %s: %w", id, err))
		s.store.fuse.blow(err)
	}
	return meta, content, err
}

func (s *snapshotStore) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	sink := &snapshotSink{store: s.store, at: position{term, index}}
	err := s.store.write(func() (err error) {
		sink.SnapshotSink, err = s.FileSnapshotStore.Create(version, index, term, members, membersIndex, transport)
		return err
	})
	if err != nil {
		return nil, err
	}
	return sink, nil
}

// snapshotSink is a snapshot being written.
type snapshotSink struct {
	raft.SnapshotSink
	store *store
	at    position
	size  int64
}

func (s *snapshotSink) Write(p []byte) (n int, err error) {
	err = s.store.write(func() (err error) {
		n, err = s.SnapshotSink.Write(p)
		return err
	})
	s.size += int64(n)
	return n, err
}

// Close is not timed: syncing a whole snapshot may rightly take long, and the
// log's own writes tell whether the disk still answers.
func (s *snapshotSink) Close() error {
	if err := s.store.fuse.err(); err != nil {
		return errors.Join(err, s.Cancel())
	}
	if err := s.SnapshotSink.Close(); err != nil {
		s.store.fuse.blow(err)
		return err
	}
	s.store.index.snapshotted(s.at, s.size)
	return nil
}

// Cancel removes the unfinished snapshot even when the disk is full, where
// raft's sink fails to flush it and leaves it behind.
func (s *snapshotSink) Cancel() error {
	if s.SnapshotSink.Cancel() == nil {
		return nil
	}
	return os.RemoveAll(filepath.Join(s.store.path, "snapshots", s.ID()+".tmp"))
}
