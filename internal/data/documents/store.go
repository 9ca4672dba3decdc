package documents

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// FileName is the name of the store's file in its directory.
const FileName = "documents.log"

// Store holds the documents. Its methods may be called from any goroutine. Summary, History,
// Changed, Usage and Problems never wait.
type Store struct {
	dir string

	// writing serialises everything that changes the file. It is never held across the network.
	writing      sync.Mutex
	size         int64
	stamp        stamp     // of the file as we left it
	needsRewrite bool      // the file must be rewritten before anything is appended
	prepared     Position  // where the last change made by Prepare leads
	scrubbed     time.Time // when the whole file was last read
	closed       bool

	// reading is taken as well to change these two, and alone to read them.
	reading sync.RWMutex
	file    *os.File // nil until the first write
	index   *index

	published atomic.Pointer[published]
	keptAside atomic.Pointer[[]string]
}

// published is the part of the state that can be read without waiting.
type published struct {
	summary Summary
	history History
	usage   Usage
	changed chan struct{}
}

// Usage counts what a store holds.
type Usage struct {
	Documents int
	Bytes     int64
	Damaged   int
}

// Open reads the store in dir. Neither damage nor a full disk stops it: a damaged file is kept
// aside, what can be trusted is used, and Problems says so.
func Open(dir string) (*Store, error) {
	s := &Store{dir: dir, index: newIndex(), scrubbed: time.Now()}
	s.removeDrafts()
	file, err := os.OpenFile(s.path(), os.O_RDWR, 0)
	if err == nil {
		if err = s.resume(file); err != nil {
			err = errors.Join(err, file.Close())
		}
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if errors.Is(err, ErrFormat) {
		return nil, fmt.Errorf("%s: %w; run the release that wrote it, or move the file away to fetch the documents from a peer", s.path(), err)
	}
	if err != nil {
		return nil, fmt.Errorf("open the documents: %w", err)
	}
	s.listKeptAside()
	s.publish()
	return s, nil
}

func (s *Store) resume(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	found, err := load(file, info.Size())
	if err != nil {
		return err
	}
	s.file, s.index, s.size = file, found.index, found.size
	switch found.condition {
	case damaged:
		// If this fails needsRewrite stays set, and each write or Check tries again and says why.
		_ = s.repair()
	case torn:
		s.keepTail(info.Size())
		s.cutBack()
	case sound:
		// The last process may have died between a write and its sync.
		s.needsRewrite = file.Sync() != nil
		s.restamp()
	}
	return nil
}

// Close releases the file. All writes are on disk already.
func (s *Store) Close() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// Dir is the directory that the store lives in.
func (s *Store) Dir() string { return s.dir }

func (s *Store) path() string { return filepath.Join(s.dir, FileName) }

func (s *Store) publish() {
	x := s.index
	old := s.published.Swap(&published{
		summary: x.summary(),
		history: x.history,
		usage:   Usage{x.documents, x.valueBytes, x.lost},
		changed: make(chan struct{}),
	})
	if old != nil {
		close(old.changed)
	}
}

// Summary describes what is on disk.
func (s *Store) Summary() Summary { return s.published.Load().summary }

// History is the position on disk and its lineage.
func (s *Store) History() History { return s.published.Load().history }

// Usage counts the documents.
func (s *Store) Usage() Usage { return s.published.Load().usage }

// Changed returns a channel that is closed at the next change. Take it before reading.
func (s *Store) Changed() <-chan struct{} { return s.published.Load().changed }

// Get returns a document, checked against its checksum.
func (s *Store) Get(key string) (Document, error) {
	if err := CheckKey(key); err != nil {
		return Document{}, err
	}
	s.reading.RLock()
	e := s.index.entries[key]
	value, err := readValue(s.file, e, nil)
	s.reading.RUnlock()
	switch {
	case !e.exists():
		return Document{}, fmt.Errorf("%w: %q", ErrNotFound, key)
	case errors.Is(err, fs.ErrClosed):
		return Document{}, err
	case err != nil || e.kind == kindLost:
		failure := fmt.Errorf("%w: %q is mended as soon as a member with a good copy is in contact; or put it again", ErrDamaged, key)
		if err != nil {
			failure = errors.Join(failure, s.Verify())
		}
		return Document{}, failure
	}
	return Document{e.info(key), value}, nil
}

// readValue reads and checks an entry's value, if it has one, reusing the buffer.
func readValue(file io.ReaderAt, e entry, buffer []byte) ([]byte, error) {
	if e.kind != kindPut {
		return buffer[:0], nil
	}
	if buffer == nil || cap(buffer) < int(e.size) {
		buffer = make([]byte, e.size)
	}
	value := buffer[:e.size]
	if _, err := file.ReadAt(value, e.offset); err != nil {
		return buffer[:0], err
	}
	if hashOf(value) != e.hash {
		return buffer[:0], errValue
	}
	return value, nil
}

// List describes every document, sorted by key.
func (s *Store) List() []Info {
	s.reading.RLock()
	infos := make([]Info, 0, s.index.documents)
	for key, e := range s.index.entries {
		if e.exists() {
			infos = append(infos, e.info(key))
		}
	}
	s.reading.RUnlock()
	slices.SortFunc(infos, func(a, b Info) int { return strings.Compare(a.Key, b.Key) })
	return infos
}
