package documents

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// magic starts the file's first line, and the format number ends it.
const magic = "regent documents "

type condition uint8

const (
	sound   condition = iota
	torn              // the file ends inside a batch, as after a power cut
	damaged           // something in the file fails its checksum
)

// contents is all that can be trusted in a file.
type contents struct {
	index     *index
	size      int64 // up to the last batch that counts
	condition condition
}

// readHeader returns a reader at the first record.
func readHeader(file io.ReaderAt, size int64) (*recordReader, error) {
	buffered := bufio.NewReaderSize(io.NewSectionReader(file, 0, size), bufferBytes)
	line, err := buffered.ReadSlice('\n')
	digits, ours := strings.CutPrefix(strings.TrimSuffix(string(line), "\n"), magic)
	format, notNumber := strconv.ParseUint(digits, 10, 32)
	switch {
	case err != nil || !ours || notNumber != nil || format == 0:
		return nil, errRecord
	case format != Format:
		return nil, fmt.Errorf("%w: it has format %d and this release reads format %d", ErrFormat, format, Format)
	}
	return &recordReader{from: buffered, offset: int64(len(line))}, nil
}

// load replays a file. A bad value costs that document; a bad record costs all that follows,
// which leaves an earlier version. The only error is ErrFormat.
func load(file io.ReaderAt, size int64) (contents, error) {
	found := contents{index: newIndex()}
	reader, err := readHeader(file, size)
	if err != nil {
		found.condition = damaged
		if errors.Is(err, ErrFormat) {
			return found, err
		}
		return found, nil
	}
	for first := true; first || reader.offset < size; first = false {
		b, intact, err := readBatch(reader)
		cutShort := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		switch {
		case cutShort && !first && found.condition == sound:
			found.condition = torn
			return found, nil
		// A bad value in the last append may be a write that never finished. Dropping the
		// append leaves the old value whole.
		case err != nil, !found.index.accepts(b), !intact && !first && reader.offset == size:
			found.condition = damaged
			return found, nil
		case !intact:
			found.condition = damaged
		}
		found.index.apply(b)
		found.size = reader.offset
	}
	return found, nil
}

// readBatch reads up to the next commit. Entries whose value is bad come back as lost.
func readBatch(reader *recordReader) (b batch, intact bool, err error) {
	b.entries, intact = map[string]entry{}, true
	for {
		rec, value, err := reader.read()
		if errors.Is(err, errValue) {
			rec.Kind, intact = kindLost, false
		} else if err != nil {
			return b, false, err
		}
		switch rec.Kind {
		case kindBegin:
			b.begin = rec.Begin
		case kindCommit:
			b.head = *rec.Commit
			return b, intact, nil
		default:
			b.entries[rec.Key] = entryOf(rec, reader.offset-int64(len(value)))
		}
	}
}
