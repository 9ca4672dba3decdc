package documents

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"runtime"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

type kind uint8

// A batch is an optional begin, any number of entries, and a commit. It counts whole or not at all.
const (
	kindBegin  kind = 1 // opens a snapshot or a delta
	kindPut    kind = 2 // an entry followed by its value
	kindDelete kind = 3 // an entry that remembers a deletion
	kindLost   kind = 4 // an entry whose value was damaged
	kindCommit kind = 5
)

const (
	// prefixBytes holds the record's length, the length's CRC and the record's CRC. The length
	// has its own, so that a damaged one is not taken for a file that ends early.
	prefixBytes = 12
	// maxRecordBytes has room for the longest lineage.
	maxRecordBytes = 64 << 10
	// yieldBytes is about a millisecond of hashing, after which other goroutines get a turn.
	yieldBytes = 256 << 10
	// bufferBytes keeps system calls few without holding much memory for each transfer.
	bufferBytes = 64 << 10
)

var (
	errRecord = errors.New("a record is malformed or fails its checksum")
	errValue  = errors.New("a value fails its checksum")
)

// record is the unit of the file and of a transfer.
type record struct {
	Kind kind `cbor:"1,keyasint"`

	Key   string `cbor:"2,keyasint,omitempty"`
	Epoch uint64 `cbor:"3,keyasint,omitempty"`
	Seq   uint64 `cbor:"4,keyasint,omitempty"`
	Size  uint32 `cbor:"5,keyasint,omitempty"`
	Hash  uint64 `cbor:"6,keyasint,omitempty"`

	Begin  *begin    `cbor:"7,keyasint,omitempty"`
	Commit *Position `cbor:"8,keyasint,omitempty"`
}

// begin says where a batch leads, and from where.
type begin struct {
	Format  uint64  `cbor:"1,keyasint"`
	History History `cbor:"2,keyasint"`
	// Floor is the Seq up to which deletions are no longer remembered.
	Floor uint64 `cbor:"3,keyasint,omitempty"`
	// Base is what a delta builds on. A snapshot has none.
	Base *Position `cbor:"4,keyasint,omitempty"`
}

func (r record) wellFormed() bool {
	switch r.Kind {
	case kindBegin:
		return r.Begin != nil
	case kindCommit:
		return r.Commit != nil
	case kindPut, kindDelete, kindLost:
		return r.Size <= MaxValueBytes && CheckKey(r.Key) == nil
	}
	return false
}

func hashOf(value []byte) uint64 {
	sum := sha256.Sum256(value)
	return binary.BigEndian.Uint64(sum[:])
}

// pacer keeps a long copy from holding a core that heartbeats are waiting for.
type pacer int

func (p *pacer) did(bytes int) {
	if *p += pacer(bytes); *p >= yieldBytes {
		*p = 0
		runtime.Gosched()
	}
}

// recordWriter writes records and keeps count of the offset.
type recordWriter struct {
	to     io.Writer
	offset int64
	pace   pacer
}

// write returns the offset of the value.
func (w *recordWriter) write(r record, value []byte) (int64, error) {
	body, err := cbor.Marshal(r)
	if err != nil {
		return 0, err
	}
	frame := binary.BigEndian.AppendUint32(make([]byte, 0, prefixBytes+len(body)), uint32(len(body)))
	frame = binary.BigEndian.AppendUint32(frame, crc32.ChecksumIEEE(frame))
	frame = binary.BigEndian.AppendUint32(frame, crc32.ChecksumIEEE(body))
	frame = append(frame, body...)
	if _, err := w.to.Write(frame); err != nil {
		return 0, err
	}
	at := w.offset + int64(len(frame))
	w.offset = at + int64(len(value))
	w.pace.did(len(frame) + len(value))
	if len(value) > 0 {
		_, err = w.to.Write(value)
	}
	return at, err
}

// recordReader reads records and no byte beyond them.
type recordReader struct {
	from   io.Reader
	offset int64
	buffer []byte
	pace   pacer
}

// read returns the next record and its value, which is valid until the next call. After
// errValue the record is good and reading can go on.
func (r *recordReader) read() (rec record, value []byte, err error) {
	prefix, err := r.take(prefixBytes)
	if err != nil {
		return rec, nil, err
	}
	length, bodySum := binary.BigEndian.Uint32(prefix), binary.BigEndian.Uint32(prefix[8:])
	if crc32.ChecksumIEEE(prefix[:4]) != binary.BigEndian.Uint32(prefix[4:]) || length > maxRecordBytes {
		return rec, nil, errRecord
	}
	body, err := r.take(int(length))
	if err != nil {
		return rec, nil, err
	}
	if crc32.ChecksumIEEE(body) != bodySum || cbor.Unmarshal(body, &rec) != nil || !rec.wellFormed() {
		return rec, nil, errRecord
	}
	if rec.Kind != kindPut {
		return rec, nil, nil
	}
	if value, err = r.take(int(rec.Size)); err != nil {
		return rec, nil, err
	}
	if hashOf(value) != rec.Hash {
		return rec, nil, fmt.Errorf("%w: %q", errValue, rec.Key)
	}
	return rec, value, nil
}

func (r *recordReader) take(n int) ([]byte, error) {
	r.buffer = slices.Grow(r.buffer[:0], n)[:n]
	got, err := io.ReadFull(r.from, r.buffer)
	r.offset += int64(got)
	r.pace.did(got)
	return r.buffer, err
}
