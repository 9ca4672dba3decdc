package protocol

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/regent/regent/client"
)

// State is what the active says of a node.
type State uint8

// The states. Forgotten occurs only among changes, where it removes an entry.
const (
	Forgotten State = iota
	Alive
	Stale
	Failed
)

// Public returns the state as the API spells it. A later release's is stale.
func (s State) Public() client.NodeState {
	switch s {
	case Alive:
		return client.NodeAlive
	case Failed:
		return client.NodeFailed
	}
	return client.NodeStale
}

// Entry is one node on the roster.
type Entry struct {
	Name  string `cbor:"1,keyasint"`
	State State  `cbor:"2,keyasint,omitempty"`
}

// Roster is the active's list of nodes, in the order of their names. It is
// never changed in place.
type Roster []Entry

// Digest identifies a roster by content, so a handover after which the same
// nodes live sends no roster to anyone. It is never zero.
type Digest uint64

// Digest identifies r.
func (r Roster) Digest() Digest {
	h := xxhash.New()
	for _, e := range r {
		_, _ = h.WriteString(e.Name) // A hash takes everything.
		_, _ = h.Write([]byte{0, byte(e.State)})
	}
	return Digest(h.Sum64() | 1)
}

// Counts counts the nodes by state.
func (r Roster) Counts() (counts client.NodeCounts) {
	for _, e := range r {
		switch e.State.Public() {
		case client.NodeAlive:
			counts.Alive++
		case client.NodeStale:
			counts.Stale++
		case client.NodeFailed:
			counts.Failed++
		}
	}
	return counts
}

// Find returns the place of a name, or where it would be.
func (r Roster) Find(name string) (int, bool) {
	return slices.BinarySearchFunc(r, name, func(e Entry, name string) int { return strings.Compare(e.Name, name) })
}

// ChangesTo returns what Apply needs to turn r into next.
func (r Roster) ChangesTo(next Roster) []Entry {
	var changes []Entry
	for _, e := range r {
		if _, kept := next.Find(e.Name); !kept {
			changes = append(changes, Entry{e.Name, Forgotten})
		}
	}
	for _, e := range next {
		if i, had := r.Find(e.Name); !had || r[i] != e {
			changes = append(changes, e)
		}
	}
	return changes
}

// Apply returns r with the changes made in their order.
func (r Roster) Apply(changes []Entry) Roster {
	next := slices.Clone(r)
	for _, e := range changes {
		switch i, had := next.Find(e.Name); {
		case had && e.State == Forgotten:
			next = slices.Delete(next, i, i+1)
		case had:
			next[i] = e
		case e.State != Forgotten:
			next = slices.Insert(next, i, e)
		}
	}
	return next
}

// FitsNotice reports whether a notice has room for the changes.
func FitsNotice(changes []Entry) bool {
	const otherFields, perEntry = 300, 7
	room := MaxDatagram - otherFields
	for _, e := range changes {
		if room -= len(e.Name) + perEntry; room < 0 {
			return false
		}
	}
	return true
}

func validEntries(entries []Entry) bool {
	return !slices.ContainsFunc(entries, func(e Entry) bool { return !ValidName(e.Name) })
}
