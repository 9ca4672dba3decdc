package peers

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/regent/regent/internal/cluster/wire"
)

const (
	// maxSplit is how many split messages are remembered, finished or not. The
	// parts of one are sent together, so the oldest is the one to give up.
	maxSplit = 64
	// maxSources is more than the paths to one peer.
	maxSources = 16
)

// A splitMessage is a message that arrives in parts, from any mix of paths.
type splitMessage struct {
	id      uint64
	parts   wire.Assembly
	sources []netip.Addr  // the addresses from which a part has come
	whole   *wire.Message // nil while a part is missing
}

// receivePart routes a split message once for each address that parts of it
// come from, as if each had sent it whole.
func (t *Transport) receivePart(part *wire.Part, source netip.Addr) {
	m := t.splitMessage(part.ID)
	newSource := len(m.sources) < maxSources && !slices.Contains(m.sources, source)
	if newSource {
		m.sources = append(m.sources, source)
	}
	if m.whole != nil && newSource {
		t.route(m.whole, source, true)
	}
	sealed := m.parts.Add(part)
	if sealed == nil {
		return
	}
	if m.whole = t.open(sealed, source); m.whole != nil {
		for i, from := range m.sources {
			t.route(m.whole, from, i > 0)
		}
	}
}

// splitMessage returns the message with that ID, and begins it if it is new.
func (t *Transport) splitMessage(id uint64) *splitMessage {
	for _, m := range slices.Backward(t.split) {
		if m.id == id {
			return m
		}
	}
	if len(t.split) == maxSplit {
		t.split = slices.Delete(t.split, 0, 1)
	}
	m := &splitMessage{id: id}
	t.split = append(t.split, m)
	return m
}

// open returns the message in a datagram, or counts the fault and returns nil.
func (t *Transport) open(sealed []byte, source netip.Addr) *wire.Message {
	m, err := t.codec.Load().Open(sealed)
	if err != nil {
		fault := wire.Malformed
		errors.As(err, &fault)
		t.Drop(fault, source)
	}
	return m
}
