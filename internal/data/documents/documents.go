// Package documents is the durable store of the cluster's named documents. Supervisors,
// witnesses and managed nodes all use it, in both modes.
//
// The store is one append-only file of checksummed records and an index in memory; values stay
// on disk. Beside the documents it keeps their lineage, which tells a copy that is merely
// behind from one that has diverged. Which copy should win is for package replica to say.
//
// Start with store.go and write.go. The file's format is in record.go, and load.go replays it into
// index.go. export.go and import.go move documents between stores, and damage.go finds and
// repairs harm to the file.
package documents

import (
	"errors"
	"fmt"
	"strings"
)

// Format is the version of the stored file and of transfers, which use the same records.
const Format = 1

// The limits keep a full transfer to a few seconds and the index to a few megabytes.
const (
	MaxKeyBytes   = 255
	MaxValueBytes = 1 << 20
	MaxDocuments  = 10_000
	MaxTotalBytes = 64 << 20
)

// The errors that callers can tell apart with errors.Is.
var (
	ErrNotFound = errors.New("no such document")
	ErrBadKey   = errors.New("bad document name")
	ErrLimit    = errors.New("over a limit")
	ErrDiskFull = errors.New("the disk is full")
	ErrDamaged  = errors.New("the stored value is damaged")
	ErrFormat   = errors.New("another data format")
	// ErrMismatch means that a change or a delta does not continue this store's history.
	ErrMismatch = errors.New("the change does not follow from the stored version")
)

// Version names a write. Seq keeps rising across epochs, so lag is a difference.
type Version struct {
	Epoch uint64
	Seq   uint64
}

// String gives the version as epoch.sequence.
func (v Version) String() string { return fmt.Sprintf("%d.%d", v.Epoch, v.Seq) }

// Summary is what a heartbeat says about a store. Stores with equal summaries hold the same
// documents.
type Summary struct {
	Format uint64 `cbor:"1,keyasint,omitempty"`
	Epoch  uint64 `cbor:"2,keyasint,omitempty"`
	Seq    uint64 `cbor:"3,keyasint,omitempty"`
	// Checksum covers the name, version and value of each readable document, in any order.
	Checksum uint64 `cbor:"4,keyasint,omitempty"`
}

// Version is that of the last write.
func (s Summary) Version() Version { return Version{s.Epoch, s.Seq} }

// Info describes a document without its value.
type Info struct {
	Key     string
	Version Version
	Size    int
	// Damaged is set while the value is unreadable and waits for a good copy.
	Damaged bool
}

// Document is a named value.
type Document struct {
	Info
	Value []byte
}

// Edit is a request to store a value or, with Delete, to remove one.
type Edit struct {
	Key    string `cbor:"1,keyasint"`
	Value  []byte `cbor:"2,keyasint,omitempty"`
	Delete bool   `cbor:"3,keyasint,omitempty"`
}

// Change is an edit with its place in history: it takes a store from Prev to Next.
type Change struct {
	Edit Edit     `cbor:"1,keyasint"`
	Prev Position `cbor:"2,keyasint"`
	Next Position `cbor:"3,keyasint"`
}

// Check refuses an edit that no store would take, whatever it holds.
func (e Edit) Check() error {
	if err := CheckKey(e.Key); err != nil {
		return err
	}
	if len(e.Value) > MaxValueBytes {
		return fmt.Errorf("%w: a document may hold 1 MiB (%d bytes) and %q has %d; split or compress it",
			ErrLimit, MaxValueBytes, e.Key, len(e.Value))
	}
	return nil
}

// CheckKey accepts the names that are safe in a URL, a relative path and a command line.
func CheckKey(key string) error {
	if key == "" || len(key) > MaxKeyBytes {
		return fmt.Errorf("%w: it has %d bytes; use 1 to %d", ErrBadKey, len(key), MaxKeyBytes)
	}
	for _, r := range key {
		alphanumeric := r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9'
		if !alphanumeric && !strings.ContainsRune("._-/:@+=", r) {
			return fmt.Errorf("%w: %q contains %q; use ASCII letters, digits and . _ - / : @ + =", ErrBadKey, key, r)
		}
	}
	if key[0] == '-' {
		return fmt.Errorf("%w: %q would be taken for a flag; start with another character", ErrBadKey, key)
	}
	for part := range strings.SplitSeq(key, "/") {
		if part == "" || part == "." || part == ".." {
			return fmt.Errorf(`%w: %q has a part that is empty, "." or ".."; write it like routers/edge-1.conf`, ErrBadKey, key)
		}
	}
	return nil
}
