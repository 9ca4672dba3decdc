package quorum

import (
	"slices"
	"sync"

	"github.com/hashicorp/raft"
)

// logIndex describes a store's entries in memory. Reports are made from it, so
// they go on while the disk hangs. It also measures the log in bytes, which raft
// does not.
type logIndex struct {
	mu           sync.Mutex
	first        uint64 // index of lines[0]
	entries      []indexedEntry
	proposed     bool // some entry has carried a proposal
	snapshot     position
	snapshotSize int64
}

type indexedEntry struct {
	term       uint64
	start, end int64 // running total of the entries' sizes
}

// append records entries that follow the last without a gap.
func (l *logIndex) append(entries ...*raft.Log) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range entries {
		var total int64
		if len(l.entries) == 0 {
			l.first = entry.Index
		} else {
			total = l.entries[len(l.entries)-1].end
		}
		l.entries = append(l.entries, indexedEntry{entry.Term, total, total + int64(len(entry.Data))})
		l.proposed = l.proposed || (entry.Type == raft.LogCommand && len(entry.Data) > 0)
	}
}

// drop forgets a range at either end of the log.
func (l *logIndex) drop(from, to uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch count := uint64(len(l.entries)); {
	case from > l.first:
		l.entries = l.entries[:min(from-l.first, count)]
	case to >= l.first:
		gone := min(to-l.first+1, count)
		l.entries = slices.Delete(l.entries, 0, int(gone))
		l.first += gone
	}
}

func (l *logIndex) snapshotted(at position, size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.snapshot, l.snapshotSize = at, size
}

// span returns the first and last index, or zeros for an empty log.
func (l *logIndex) span() (first, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.entries) == 0 {
		return 0, 0
	}
	return l.first, l.first + uint64(len(l.entries)) - 1
}

func (l *logIndex) holds(index uint64) bool {
	first, last := l.span()
	return last > 0 && first <= index && index <= last
}

// last returns the end of log and snapshot together.
func (l *logIndex) last() position {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := uint64(len(l.entries))
	if n == 0 || l.first+n-1 < l.snapshot.Index {
		return l.snapshot
	}
	return position{l.entries[n-1].term, l.first + n - 1}
}

func (l *logIndex) hasData() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.proposed || l.snapshot.Index > 0
}

// outgrown reports whether the entries after the snapshot exceed a limit. The
// limit in bytes grows with the snapshot, so that the cost of snapshots stays
// in proportion to what is written.
func (l *logIndex) outgrown(limit extent) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	covered := max(l.snapshot.Index+1, l.first) - l.first
	if covered >= uint64(len(l.entries)) {
		return false
	}
	fresh := l.entries[covered:]
	return len(fresh) >= limit.entries || fresh[len(fresh)-1].end-fresh[0].start >= max(limit.bytes, l.snapshotSize)
}

// tail returns how many of the newest entries fit a limit, and at least one.
func (l *logIndex) tail(limit extent) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, count := len(l.entries), 1
	for count < min(n, limit.entries) && l.entries[n-1].end-l.entries[n-1-count].start <= limit.bytes {
		count++
	}
	return uint64(count)
}
