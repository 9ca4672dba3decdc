package documents

import (
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	// keptDeletions lets a delta say that every document was deleted. A copy that has missed
	// more gets a snapshot.
	keptDeletions = MaxDocuments
	// maxEntries bounds a batch: deletions are trimmed when they reach twice keptDeletions.
	maxEntries = MaxDocuments + 2*keptDeletions
	// entryOverhead is a generous size for an entry's record without its key and value.
	entryOverhead = 64
)

// entry is the last write to a key. Its zero value stands for a key never written.
type entry struct {
	version Version
	hash    uint64
	offset  int64 // of the value in the file
	size    uint32
	kind    kind
}

func entryOf(r record, offset int64) entry {
	return entry{Version{r.Epoch, r.Seq}, r.Hash, offset, r.Size, r.Kind}
}

func (e entry) record(key string) record {
	return record{Kind: e.kind, Key: key, Epoch: e.version.Epoch, Seq: e.version.Seq, Size: e.size, Hash: e.hash}
}

func (e entry) exists() bool { return e.kind == kindPut || e.kind == kindLost }

func (e entry) info(key string) Info {
	return Info{Key: key, Version: e.version, Size: int(e.size), Damaged: e.kind == kindLost}
}

// digest is the entry's share of the checksum. Shares are added up, so order does not matter
// and a write costs the same however many documents there are.
func (e entry) digest(key string) uint64 {
	if !e.exists() {
		return 0
	}
	text := make([]byte, 0, 24+MaxKeyBytes)
	for _, n := range [...]uint64{e.version.Epoch, e.version.Seq, e.hash} {
		text = binary.BigEndian.AppendUint64(text, n)
	}
	return hashOf(append(text, key...))
}

// batch is what one commit makes true.
type batch struct {
	begin   *begin
	entries map[string]entry
	head    Position
}

// index is the store's state in memory.
type index struct {
	history History
	floor   uint64
	entries map[string]entry
	recent  recent

	documents  int
	valueBytes int64
	neededSize int64 // of a file without superseded records
	lost       int
	lostSum    uint64
}

func newIndex() *index { return &index{entries: map[string]entry{}} }

// sumAfter is the checksum that the entries would lead to.
func (x *index) sumAfter(entries map[string]entry) uint64 {
	sum := x.history.Head.Sum
	for key, e := range entries {
		sum += e.digest(key) - x.entries[key].digest(key)
	}
	return sum
}

// accepts reports whether the batch leads to the checksum that it promises.
func (x *index) accepts(b batch) bool {
	return x.sumAfter(b.entries) == b.head.Sum && (b.begin == nil || b.begin.History.Head == b.head)
}

func (x *index) apply(b batch) {
	for key, e := range b.entries {
		x.set(key, e)
	}
	if b.begin != nil {
		x.history, x.floor = b.begin.History, max(x.floor, b.begin.Floor)
	} else {
		x.history = x.history.Extend(b.head)
	}
	if len(x.entries)-x.documents >= 2*keptDeletions {
		x.trimDeletions()
	}
}

func (x *index) set(key string, e entry) {
	if old, ok := x.entries[key]; ok {
		x.count(key, old, -1)
	}
	x.entries[key] = e
	x.count(key, e, +1)
	x.recent.note(key)
}

func (x *index) count(key string, e entry, sign int) {
	x.neededSize += int64(sign * (entryOverhead + len(key) + int(e.size)))
	if e.exists() {
		x.documents += sign
		x.valueBytes += int64(sign * int(e.size))
	}
	if e.kind == kindLost {
		x.lost += sign
		x.lostSum += uint64(sign) * e.digest(key)
	}
}

func (x *index) trimDeletions() {
	var seqs []uint64
	for _, e := range x.entries {
		if !e.exists() {
			seqs = append(seqs, e.version.Seq)
		}
	}
	slices.Sort(seqs)
	x.floor = max(x.floor, seqs[len(seqs)-keptDeletions-1])
	for key, e := range x.entries {
		if !e.exists() && e.version.Seq <= x.floor {
			x.count(key, e, -1)
			delete(x.entries, key)
		}
	}
}

// admit checks an edit against what is stored.
func (x *index) admit(edit Edit) error {
	old := x.entries[edit.Key]
	total := x.valueBytes - int64(old.size) + int64(len(edit.Value))
	switch {
	case edit.Delete && !old.exists():
		return fmt.Errorf("%w: %q", ErrNotFound, edit.Key)
	case edit.Delete:
		return nil
	case !old.exists() && x.documents >= MaxDocuments:
		return fmt.Errorf("%w: the cluster keeps at most 10,000 documents; remove one before adding %q", ErrLimit, edit.Key)
	case total > MaxTotalBytes:
		return fmt.Errorf("%w: all documents together may hold 64 MiB, and %q would exceed that by %d bytes; remove or shrink some",
			ErrLimit, edit.Key, total-MaxTotalBytes)
	}
	return nil
}

func (x *index) summary() Summary {
	head := x.history.Head
	return Summary{Format: Format, Epoch: head.Epoch, Seq: head.Seq, Checksum: head.Sum - x.lostSum}
}

// entry is what the edit leaves in the index, but for the offset.
func (e Edit) entry(version Version) entry {
	if e.Delete {
		return entry{kind: kindDelete, version: version}
	}
	return entry{kind: kindPut, version: version, size: uint32(len(e.Value)), hash: hashOf(e.Value)}
}
