package documents

import (
	"bufio"
	"cmp"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// maxDeltaBytes bounds a delta, which its receiver holds in memory. Beyond it a snapshot is sent.
const maxDeltaBytes = 16 << 20

// Export is the store as it was at one moment, or the difference from an earlier one. Later
// writes do not disturb it.
type Export struct {
	begin   begin
	entries []keyedEntry
	file    *os.File
}

type keyedEntry struct {
	key string
	entry
}

// Export prepares a delta from base where that is possible, and otherwise, or without a base, a
// snapshot. It copies no value. The caller closes it.
func (s *Store) Export(base *Position) (*Export, error) {
	s.reading.RLock()
	defer s.reading.RUnlock()
	file, err := duplicate(s.file)
	if err != nil {
		return nil, err
	}
	if base != nil && base.Seq > 0 && base.Seq >= s.index.floor && s.index.history.Contains(*base) {
		if delta := s.export(file, base); delta.size() <= maxDeltaBytes {
			return delta, nil
		}
	}
	return s.export(file, nil), nil
}

func (s *Store) export(file *os.File, base *Position) *Export {
	x := &Export{begin: begin{Format, s.index.history, s.index.floor, base}, file: file}
	for key, e := range s.index.entries {
		if base == nil || e.version.Seq > base.Seq {
			x.entries = append(x.entries, keyedEntry{key, e})
		}
	}
	return x
}

// duplicate gives a handle that stays good when the store moves on to another file.
func duplicate(file *os.File) (*os.File, error) {
	if file == nil {
		return nil, nil
	}
	raw, err := file.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	if raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }) != nil {
		return nil, fs.ErrClosed
	}
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), file.Name()), nil
}

func (x *Export) size() (total int) {
	for _, e := range x.entries {
		total += int(e.size)
	}
	return total
}

// WriteTo streams the export for Store.Import, one value in memory at a time.
func (x *Export) WriteTo(w io.Writer) (int64, error) {
	buffered := bufio.NewWriterSize(w, min(bufferBytes, x.size()+entryOverhead*(len(x.entries)+8)))
	writer := recordWriter{to: buffered}
	err := x.emit(func(rec record, value []byte) error {
		_, err := writer.write(rec, value)
		return err
	})
	if err == nil {
		err = buffered.Flush()
	}
	return writer.offset - int64(buffered.Buffered()), err
}

// emit goes through the records in the order of their writes. A value that cannot be read goes
// as lost, so that damage is never copied.
func (x *Export) emit(to emitter) error {
	slices.SortFunc(x.entries, func(a, b keyedEntry) int { return cmp.Compare(a.version.Seq, b.version.Seq) })
	if err := to(record{Kind: kindBegin, Begin: &x.begin}, nil); err != nil {
		return err
	}
	var value []byte
	for _, e := range x.entries {
		var err error
		if value, err = readValue(x.file, e.entry, value); err != nil {
			e.kind = kindLost
		}
		if err := to(e.record(e.key), value); err != nil {
			return err
		}
	}
	return to(record{Kind: kindCommit, Commit: &x.begin.History.Head}, nil)
}

// Close releases the file that the export reads from.
func (x *Export) Close() error {
	if x.file == nil {
		return nil
	}
	return x.file.Close()
}

// History is where the export leads.
func (x *Export) History() History { return x.begin.History }
