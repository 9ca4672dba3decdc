package quorum

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
)

// seed fills a new store before any raft runs on it.
type seed func(*store) error

// createStore makes the store that rec names, and closes it again.
func (g *Group) createStore(rec record, fill seed) error {
	s := g.newStore(rec)
	defer s.close()
	if err := s.connect(g); err != nil {
		return err
	}
	// The term is never zero, so a store without one is known to be damaged.
	if err := s.write(func() error { return s.bolt.SetUint64([]byte(termKey), max(rec.Floor.Term, 1)) }); err != nil {
		return err
	}
	if fill != nil {
		if err := fill(s); err != nil {
			return err
		}
	}
	return statefile.SyncDirectory(s.path)
}

// loadStore opens the store that rec names, and reads all of it, so that
// damage is found before this member promises anything.
func (g *Group) loadStore(rec record) (*store, error) {
	s := g.newStore(rec)
	_, err := os.Stat(filepath.Join(s.path, databaseName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, s.damage(fmt.Errorf("%s is missing", databaseName))
	}
	if err == nil {
		err = s.connect(g)
	}
	if err == nil {
		err = s.verify()
	}
	if err != nil {
		s.fuse.blow(err)
		s.close()
		return nil, err
	}
	return s, nil
}

func (g *Group) newStore(rec record) *store {
	return &store{
		path: g.dir.path(rec.Store), index: &logIndex{}, disk: g.disk, fuse: newFuse(), self: g.self, floor: rec.Floor,
		written: wake.New(),
	}
}

func (s *store) connect(g *Group) error {
	err := s.write(func() (err error) {
		s.bolt, err = raftboltdb.New(raftboltdb.Options{
			Path:        filepath.Join(s.path, databaseName),
			BoltOptions: &bbolt.Options{Timeout: lockWait, FreelistType: bbolt.FreelistMapType},
		})
		return err
	})
	switch {
	case err == nil:
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("another process is using %s", s.path)
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum),
		errors.Is(err, bolterrors.ErrVersionMismatch), strings.Contains(err.Error(), "file size too small"):
		return s.damage(err)
	default:
		return err
	}
	files, err := raft.NewFileSnapshotStoreWithLogger(s.path, 1, raftLogger(g.log))
	s.snapshots = &snapshotStore{FileSnapshotStore: files, store: s}
	return err
}

// verify checks term, snapshot and log against each other, and fills the index.
func (s *store) verify() error {
	if term, err := s.GetUint64([]byte(termKey)); err != nil || term == 0 {
		return s.damage(errors.New("it holds no term"))
	}
	snapshot, err := s.snapshots.verify()
	if err != nil {
		return err
	}
	var first, last uint64
	err = s.read(func() (err error) {
		if first, err = s.bolt.FirstIndex(); err == nil {
			last, err = s.bolt.LastIndex()
		}
		return err
	})
	if err != nil || last == 0 {
		return err
	}
	if first > snapshot.Index+1 || first > last {
		return s.damage(fmt.Errorf("the entries before %d are missing", first))
	}
	continuous := first > snapshot.Index
	for index := first; index <= last; index++ {
		var entry raft.Log
		if err := s.entry(index, &entry); errors.Is(err, raft.ErrLogNotFound) {
			return s.damage(fmt.Errorf("entry %d is missing", index))
		} else if err != nil {
			return err
		}
		s.index.append(&entry)
		continuous = continuous || snapshot == position{entry.Term, index}
	}
	if !continuous {
		// The process ended between installing a snapshot and clearing the log.
		return s.DeleteRange(first, last)
	}
	return nil
}
