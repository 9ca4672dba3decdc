// Package freshness reads the number with which a supervised application says
// how new its data is.
//
// The file holds one unsigned decimal number and a newline. A file that is
// missing, empty or half-written gives an error, never zero.
package freshness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// An application that rewrites the file in place leaves it empty for a
	// moment. A good value is given up only after this many more reads, this
	// far apart, which outlasts the writer losing its time slice.
	rereads     = 4
	rereadPause = 5 * time.Millisecond

	// defaultInterval stands in for an interval that is not positive.
	defaultInterval = 100 * time.Millisecond
)

// A File follows the number in one file. It is safe for concurrent use.
type File struct {
	path     string
	interval time.Duration
	onChange func()
	log      *slog.Logger

	reading sync.Mutex // keeps an older read from overwriting a newer
	last    atomic.Pointer[result]
	known   uint64 // the last good value; guarded by reading
}

type result struct {
	n   uint64
	err error
}

// NewFile reads the file once, and returns a File that Run keeps current.
// onChange, which must not block, is called whenever Value has changed since.
// It and the logger may be nil.
func NewFile(path string, interval time.Duration, onChange func(), logger *slog.Logger) *File {
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	if interval <= 0 {
		interval = defaultInterval
	}
	f := &File{path: path, interval: interval, log: logger}
	f.last.Store(&result{})
	f.Refresh()
	f.onChange = onChange
	return f
}

// Run reads the file every interval until ctx ends, and then returns nil.
func (f *File) Run(ctx context.Context) error {
	ticker := time.NewTicker(f.interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			f.Refresh()
		}
	}
}

// Value returns the number last read, or why it is unknown. It never blocks.
func (f *File) Value() (uint64, error) {
	last := f.last.Load()
	return last.n, last.err
}

// Problems returns a sentence if the number is unknown. It never blocks.
func (f *File) Problems() []string {
	if _, err := f.Value(); err != nil {
		return []string{unknown(err)}
	}
	return nil
}

func unknown(err error) string {
	return fmt.Sprintf("Freshness is unknown and ranks last: %v.", err)
}

// Refresh reads the file now, so that Value is current on return.
func (f *File) Refresh() {
	was, now := f.refresh()
	if now == was {
		return
	}
	if f.onChange != nil {
		f.onChange()
	}
	switch {
	case now.err != nil && was.err == nil:
		f.log.Warn(unknown(now.err), "event", "data")
	case now.err == nil && was.err != nil:
		f.log.Info(fmt.Sprintf("Freshness is known again: %s holds %d.", f.path, now.n), "event", "data")
	}
}

// refresh returns the same result twice if nothing has changed.
func (f *File) refresh() (was, now *result) {
	f.reading.Lock()
	defer f.reading.Unlock()
	was = f.last.Load()
	n, err := f.read()
	for i := 0; err != nil && was.err == nil && i < rereads; i++ {
		time.Sleep(rereadPause)
		n, err = f.read()
	}
	if err == nil {
		f.known = n
	} else {
		err = fmt.Errorf("%s %w", f.path, err)
	}
	if n == was.n && fmt.Sprint(err) == fmt.Sprint(was.err) {
		return was, was
	}
	now = &result{n: n, err: err}
	f.last.Store(now)
	return was, now
}

// read returns an error that completes a sentence about the file.
func (f *File) read() (uint64, error) {
	content, err := readStart(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, errors.New("does not exist; have the application write its data version there")
	}
	if err != nil {
		if wrapper, ok := errors.AsType[*fs.PathError](err); ok {
			err = wrapper.Err
		}
		return 0, fmt.Errorf("cannot be read: %w", err)
	}
	return parse(content, f.known)
}

// readStart reads enough of a regular file to tell whether it is too long.
func readStart(path string) (content []byte, err error) {
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	return io.ReadAll(io.LimitReader(file, sizeLimit+1))
}
