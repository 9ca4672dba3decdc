// Package veto is the map of named vetoes that hold automatic elections back.
//
// Each member keeps a copy and may change it while cut off from the others.
// Copies merge without a clock: every addition has an identity, and a copy
// remembers which additions it has seen. A veto is therefore lost in a merge
// only if the other side saw that very veto and then removed it.
//
// The package is pure: callers pass the time.
package veto

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// A Veto holds back automatic elections.
type Veto struct {
	Name   string
	Reason string
	By, On string // the author, and the supervisor on which they set it
	Since  time.Time
	Until  time.Time // zero if it stands until it is removed
	// AllowTakeover lets a dead active be replaced, if every veto held does.
	AllowTakeover bool
}

// An ID names one addition: the N-th by one writer.
type ID struct {
	Writer uint64 `cbor:"1,keyasint" json:"writer"`
	N      uint64 `cbor:"2,keyasint" json:"n"`
}

type entry struct {
	id ID
	Veto
}

// A Map is a set of vetoes. It is immutable, and its zero value is empty.
type Map struct {
	entries []entry           // by name, then id
	seen    map[uint64]uint64 // the highest N of each writer
}

// Add returns the map with v in place of any veto of that name. Each copy of
// the map needs a writer number of its own, and a new one if it loses its past.
func (m Map) Add(writer uint64, v Veto) Map {
	seen := map[uint64]uint64{}
	maps.Copy(seen, m.seen)
	seen[writer]++
	return sorted(append(m.Remove(v.Name).entries, entry{ID{writer, seen[writer]}, v}), seen)
}

// Remove returns the map without the vetoes of that name.
func (m Map) Remove(name string) Map {
	return m.without(func(e entry) bool { return e.Name == name })
}

// Expire returns the map without the vetoes whose time is up.
func (m Map) Expire(now time.Time) Map {
	return m.without(func(e entry) bool { return !e.Until.IsZero() && !now.Before(e.Until) })
}

// Merge returns what both copies know. Of a veto that both hold it keeps m's
// times, which were measured on this box's clock.
func (m Map) Merge(other Map) Map {
	entries := m.without(func(e entry) bool { return other.saw(e.id) && !other.holds(e.id) }).entries
	for _, e := range other.entries {
		if !m.saw(e.id) {
			entries = append(entries, e)
		}
	}
	seen := map[uint64]uint64{}
	maps.Copy(seen, m.seen)
	for writer, n := range other.seen {
		seen[writer] = max(seen[writer], n)
	}
	return sorted(entries, seen)
}

// Len counts the vetoes.
func (m Map) Len() int { return len(m.entries) }

// List returns the vetoes by name. A name that was set on both sides of a
// partition appears twice, since each of the two has its own terms.
func (m Map) List() []Veto {
	list := make([]Veto, len(m.entries))
	for i, e := range m.entries {
		list[i] = e.Veto
	}
	return list
}

// Has reports whether a veto of that name is held.
func (m Map) Has(name string) bool {
	return slices.ContainsFunc(m.entries, func(e entry) bool { return e.Name == name })
}

// Except returns the vetoes of m that other does not hold.
func (m Map) Except(other Map) []Veto {
	return m.without(func(e entry) bool { return other.holds(e.id) }).List()
}

// BlocksTakeover reports whether even a dead active must not be replaced.
func (m Map) BlocksTakeover() bool {
	return slices.ContainsFunc(m.entries, func(e entry) bool { return !e.AllowTakeover })
}

// BlocksUntil returns when BlocksTakeover will turn false by expiry alone, or
// the zero time if it will not.
func (m Map) BlocksUntil() time.Time {
	var last time.Time
	for _, e := range m.entries {
		switch {
		case e.AllowTakeover:
		case e.Until.IsZero():
			return time.Time{}
		case e.Until.After(last):
			last = e.Until
		}
	}
	return last
}

// NextExpiry returns when the first veto expires, or the zero time.
func (m Map) NextExpiry() time.Time {
	var first time.Time
	for _, e := range m.entries {
		if !e.Until.IsZero() && (first.IsZero() || e.Until.Before(first)) {
			first = e.Until
		}
	}
	return first
}

func (m Map) saw(id ID) bool { return id.N <= m.seen[id.Writer] }

func (m Map) holds(id ID) bool {
	return slices.ContainsFunc(m.entries, func(e entry) bool { return e.id == id })
}

func (m Map) without(drop func(entry) bool) Map {
	return Map{slices.DeleteFunc(slices.Clone(m.entries), drop), m.seen}
}

func sorted(entries []entry, seen map[uint64]uint64) Map {
	slices.SortFunc(entries, func(a, b entry) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.id.Writer, b.id.Writer), cmp.Compare(a.id.N, b.id.N))
	})
	return Map{entries, seen}
}
