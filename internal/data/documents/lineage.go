package documents

import "slices"

// maxLines bounds a lineage. A line starts with the first write after a restart or a change of
// active, so a copy must sleep through this many of those to become unrecognisable.
const maxLines = 512

// Position is a point in history. Line and Seq identify it: epochs cannot, because the two
// sides of a partition, or a wiped box, may use the same one.
type Position struct {
	Epoch uint64 `cbor:"1,keyasint,omitempty"`
	Seq   uint64 `cbor:"2,keyasint,omitempty"`
	// Line is the ID of the line that the last write belongs to.
	Line uint64 `cbor:"3,keyasint,omitempty"`
	// Sum is the checksum of all documents at this point, damaged ones as they should be.
	Sum uint64 `cbor:"4,keyasint,omitempty"`
}

// Version is that of the write that led here.
func (p Position) Version() Version { return Version{p.Epoch, p.Seq} }

// Line is an unbroken stretch of writes by one process. It ends where the next one starts. The
// lines that led to a copy are its lineage: two copies with different lines at one Seq have diverged.
type Line struct {
	ID    uint64 `cbor:"1,keyasint"` // random
	First uint64 `cbor:"2,keyasint"` // Seq of its first write
}

// History is a position and the way there. The zero value is that of a store never written to.
type History struct {
	Head  Position `cbor:"1,keyasint"`
	Lines []Line   `cbor:"2,keyasint,omitempty"` // oldest first; never modified in place
}

// Extend returns the history after one more write.
func (h History) Extend(next Position) History {
	lines := h.Lines
	if next.Line != h.Head.Line {
		lines = append(slices.Clone(lines[max(0, len(lines)+1-maxLines):]), Line{next.Line, next.Seq})
	}
	return History{next, lines}
}

// Contains reports whether p is the head or one of its known ancestors.
func (h History) Contains(p Position) bool {
	if p.Seq >= h.Head.Seq {
		return p == h.Head
	}
	if p.Seq == 0 {
		return true
	}
	for _, line := range slices.Backward(h.Lines) {
		if line.First <= p.Seq {
			return line.ID == p.Line
		}
	}
	return false
}

// Forgot reports whether p is older than anything that h remembers.
func (h History) Forgot(p Position) bool {
	return len(h.Lines) > 0 && p.Seq < h.Lines[0].First
}

// Fork returns the Seq of the last write that both histories are known to share.
func (h History) Fork(other History) uint64 {
	for i, line := range slices.Backward(h.Lines) {
		if j := slices.Index(other.Lines, line); j >= 0 {
			return min(h.last(i), other.last(j))
		}
	}
	return 0
}

// last is the Seq of the last write of the i-th line.
func (h History) last(i int) uint64 {
	if i+1 < len(h.Lines) {
		return h.Lines[i+1].First - 1
	}
	return h.Head.Seq
}
