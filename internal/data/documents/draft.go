package documents

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/regent/regent/internal/sys/statefile"
)

const draftPrefix = "draft-"

// draft is a file under a temporary name. It gets its real name whole or not at all.
type draft struct {
	file *os.File
	out  *bufio.Writer
	kept bool
}

func newDraft(dir string) (*draft, error) {
	if _, err := os.Stat(dir); err != nil {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		if err := statefile.SyncDirectory(filepath.Dir(dir)); err != nil {
			return nil, err
		}
	}
	file, err := os.CreateTemp(dir, draftPrefix)
	if err != nil {
		return nil, err
	}
	return &draft{file: file, out: bufio.NewWriterSize(file, bufferBytes)}, nil
}

func (d *draft) sync() error {
	if err := d.out.Flush(); err != nil {
		return err
	}
	return d.file.Sync()
}

// discard removes the draft unless the store has taken it. Open removes what this leaves.
func (d *draft) discard() {
	if !d.kept {
		_ = d.file.Close()
		_ = os.Remove(d.file.Name())
	}
}

// filesNamed lists the paths in dir whose names start with prefix, sorted.
func filesNamed(dir, prefix string) []string {
	entries, _ := os.ReadDir(dir) // a directory that cannot be read has nothing to show
	var paths []string
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), prefix) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths
}

func (s *Store) removeDrafts() {
	for _, path := range filesNamed(s.dir, draftPrefix) {
		_ = os.Remove(path) // one that stays costs space and nothing else
	}
}

// replacement is a whole new file for the store.
type replacement struct {
	*draft
	index *index
	size  int64
}

// emitter takes the records of one batch in order.
type emitter func(record, []byte) error

// build writes the snapshot that fill emits to a draft, and syncs it. It needs no lock.
func (s *Store) build(fill func(emitter) error) (_ *replacement, err error) {
	d, err := newDraft(s.dir)
	if err != nil {
		return nil, s.diskError(err)
	}
	defer func() {
		if err != nil {
			d.discard()
		}
	}()
	n, err := fmt.Fprintf(d.out, "%s%d\n", magic, Format)
	if err != nil {
		return nil, s.diskError(err)
	}
	writer := &recordWriter{to: d.out, offset: int64(n)}
	b := batch{entries: map[string]entry{}}
	if err := fill(func(rec record, value []byte) error { return s.diskError(b.write(writer, rec, value)) }); err != nil {
		return nil, err
	}
	x := newIndex()
	if !x.accepts(b) {
		return nil, ErrMismatch
	}
	x.apply(b)
	if err := d.sync(); err != nil {
		return nil, s.diskError(err)
	}
	return &replacement{d, x, writer.offset}, nil
}

// install makes a replacement the store's file.
func (s *Store) install(r *replacement) error {
	if err := os.Rename(r.file.Name(), s.path()); err != nil {
		return s.diskError(err)
	}
	r.kept = true
	err := statefile.SyncDirectory(s.dir)
	s.reading.Lock()
	old := s.file
	s.file, s.index = r.file, r.index
	s.reading.Unlock()
	s.size, s.needsRewrite = r.size, err != nil
	s.restamp()
	s.publish()
	if old != nil {
		_ = old.Close() // nothing in it matters any more
	}
	return s.diskError(err)
}

// rewrite replaces the file by one that holds just the present state.
func (s *Store) rewrite() error {
	r, err := s.build(s.export(s.file, nil).emit)
	if err != nil {
		return err
	}
	defer r.discard()
	return s.install(r)
}
