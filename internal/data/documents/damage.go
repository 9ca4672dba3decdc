package documents

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const (
	damagedPrefix = "damaged-"
	tailName      = "torn-tail"
	// keptDamaged stops a failing disk from being filled with copies of its own failures.
	keptDamaged = 8
	// scrubInterval is how long damage can hide that changes no timestamp and meets no read.
	scrubInterval = 10 * time.Minute
)

// stamp changes whenever anyone writes, replaces or removes the file.
type stamp struct {
	inode   uint64
	size    int64
	changed unix.Timespec
}

func stampOf(stat *unix.Stat_t) stamp { return stamp{stat.Ino, stat.Size, stat.Ctim} }

// stampOnDisk is that of whatever has the file's name, or zero.
func (s *Store) stampOnDisk() stamp {
	var stat unix.Stat_t
	if unix.Stat(s.path(), &stat) != nil {
		return stamp{}
	}
	return stampOf(&stat)
}

func (s *Store) restamp() {
	var stat unix.Stat_t
	s.needsRewrite = unix.Fstat(int(s.file.Fd()), &stat) != nil || s.needsRewrite
	s.stamp = stampOf(&stat)
}

// Check looks for signs that something else has changed or removed the file, and repairs it.
// Call it every few seconds: it costs a stat and a directory listing, and once in ten minutes
// reads the whole file.
func (s *Store) Check() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	defer s.listKeptAside()
	if s.closed {
		return fs.ErrClosed
	}
	if time.Since(s.scrubbed) > scrubInterval {
		return s.verify()
	}
	return s.checkStamp()
}

// Verify reads the whole file against its checksums now, and repairs it.
func (s *Store) Verify() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return fs.ErrClosed
	}
	return s.verify()
}

func (s *Store) checkStamp() error {
	if s.needsRewrite || s.stampOnDisk() != s.stamp {
		return s.verify()
	}
	return nil
}

func (s *Store) verify() error {
	s.scrubbed = time.Now()
	now := s.stampOnDisk()
	if s.file == nil && now == (stamp{}) {
		return nil
	}
	if !s.needsRewrite && s.file != nil && now.inode == s.stamp.inode && now.size == s.size {
		found, err := load(s.file, s.size)
		if err == nil && found.condition == sound && found.index.summary() == s.index.summary() {
			s.stamp = now
			return nil
		}
	}
	return s.repair()
}

// repair keeps aside whatever has the file's name, and writes a new file from the index and the
// values that are still good. The open file outlives its name, so a removal loses nothing.
func (s *Store) repair() error {
	s.needsRewrite = true
	if err := s.keepAside(); err != nil {
		return fmt.Errorf("keep the damaged documents file aside: %w", s.diskError(err))
	}
	return s.rewrite()
}

// keepAside gives the file a second name, so that a crash before its replacement is ready
// finds it again.
func (s *Store) keepAside() error {
	current, err := os.Stat(s.path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer s.listKeptAside()
	kept := filesNamed(s.dir, damagedPrefix)
	for _, path := range kept {
		if earlier, err := os.Stat(path); err == nil && os.SameFile(current, earlier) {
			return nil
		}
	}
	if len(kept) >= keptDamaged {
		// The first is the likeliest to hold something that exists nowhere else.
		if err := os.Remove(kept[1]); err != nil {
			return err
		}
	}
	return os.Link(s.path(), filepath.Join(s.dir, damagedPrefix+time.Now().UTC().Format(timeInName)+".log"))
}

// keepTail saves an unfinished append for inspection. It was never acknowledged, so a failure
// to save it loses nothing.
func (s *Store) keepTail(end int64) {
	if tail, err := io.ReadAll(io.NewSectionReader(s.file, s.size, end-s.size)); err == nil {
		_ = os.WriteFile(filepath.Join(s.dir, tailName), tail, 0o600)
	}
}

func (s *Store) listKeptAside() { s.keptAside.Store(new(filesNamed(s.dir, damagedPrefix))) }

// Problems names damage that an operator should know of.
func (s *Store) Problems() []string {
	var problems []string
	if lost := s.Usage().Damaged; lost > 0 {
		problems = append(problems, fmt.Sprintf(
			"damaged documents: %d; they are mended from a member that has a good copy, or put them again", lost))
	}
	for _, path := range *s.keptAside.Load() {
		problems = append(problems, fmt.Sprintf(
			"the documents file was damaged or altered and is kept as %s; check the disk, then remove that file", path))
	}
	return problems
}

// Mend restores the damaged documents for which it is given the right value, and counts them.
// It ignores all others, and changes no version.
func (s *Store) Mend(copies []Edit) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	pending := newAppendix()
	for _, good := range copies {
		if e := s.index.entries[good.Key]; e.kind == kindLost && int(e.size) == len(good.Value) && e.hash == hashOf(good.Value) {
			e.kind = kindPut
			if err := pending.add(e.record(good.Key), good.Value); err != nil {
				return 0, err
			}
		}
	}
	if len(pending.entries) == 0 {
		return 0, nil
	}
	if err := s.commit(pending, s.index.history.Head, nil); err != nil {
		return 0, err
	}
	return len(pending.entries), nil
}
