package veto

import (
	"encoding/binary"
	"hash/fnv"
	"maps"
	"slices"
	"time"
)

// A Snapshot is a Map for the wire or the disk. Its times are relative to the
// moment it was taken, so it means the same whatever the reader's clock says.
type Snapshot struct {
	Entries []Entry           `cbor:"1,keyasint,omitempty" json:"entries,omitempty"`
	Seen    map[uint64]uint64 `cbor:"2,keyasint,omitempty" json:"seen,omitempty"`
}

// An Entry is one veto in a Snapshot.
type Entry struct {
	ID            ID            `cbor:"1,keyasint" json:"id"`
	Name          string        `cbor:"2,keyasint" json:"name"`
	Reason        string        `cbor:"3,keyasint,omitempty" json:"reason,omitempty"`
	By            string        `cbor:"4,keyasint,omitempty" json:"by,omitempty"`
	On            string        `cbor:"5,keyasint,omitempty" json:"on,omitempty"`
	Age           time.Duration `cbor:"6,keyasint,omitempty" json:"age_ns"`
	Left          time.Duration `cbor:"7,keyasint,omitempty" json:"left_ns,omitempty"` // zero: no expiry
	AllowTakeover bool          `cbor:"8,keyasint,omitempty" json:"allow_takeover,omitempty"`
}

// Snapshot returns the map as it stands at now.
func (m Map) Snapshot(now time.Time) Snapshot {
	s := Snapshot{Seen: maps.Clone(m.seen)}
	for _, e := range m.entries {
		out := Entry{ID: e.id, Name: e.Name, Reason: e.Reason, By: e.By, On: e.On, Age: now.Sub(e.Since), AllowTakeover: e.AllowTakeover}
		if !e.Until.IsZero() {
			out.Left = max(e.Until.Sub(now), 1)
		}
		s.Entries = append(s.Entries, out)
	}
	return s
}

// Map returns the map of a snapshot that was taken at the given time.
func (s Snapshot) Map(taken time.Time) Map {
	seen := map[uint64]uint64{}
	maps.Copy(seen, s.Seen)
	entries := make([]entry, 0, len(s.Entries))
	for _, e := range s.Entries {
		v := Veto{Name: e.Name, Reason: e.Reason, By: e.By, On: e.On, Since: taken.Add(-e.Age), AllowTakeover: e.AllowTakeover}
		if e.Left != 0 {
			v.Until = taken.Add(e.Left)
		}
		entries = append(entries, entry{e.ID, v})
		seen[e.ID.Writer] = max(seen[e.ID.Writer], e.ID.N)
	}
	return sorted(entries, seen)
}

// Digest is equal for two copies that have nothing to tell each other. It is
// compared between members, so it must not change from release to release.
func (m Map) Digest() uint64 {
	var b []byte
	for _, e := range m.entries {
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, e.id.Writer), e.id.N)
	}
	b = append(b, 0)
	for _, writer := range slices.Sorted(maps.Keys(m.seen)) {
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, writer), m.seen[writer])
	}
	h := fnv.New64a()
	_, _ = h.Write(b) // a hash takes every write
	return h.Sum64()
}
