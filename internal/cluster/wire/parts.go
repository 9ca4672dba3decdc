package wire

import (
	"bytes"
	"math/rand/v2"
	"slices"
)

const (
	// MaxDatagram plus the UDP and IPv6 headers fits IPv6's minimum MTU of
	// 1,280 bytes. Some paths drop larger packets or fragments without a word.
	MaxDatagram = 1200
	// partSize leaves room in MaxDatagram for a part's other fields and signature.
	partSize = MaxDatagram - 50
	maxParts = 125
	// maxMessage is the size of the largest sealed message.
	maxMessage = maxParts * partSize
)

// A Part is a piece of a sealed message that is larger than MaxDatagram. It
// travels in a Message of its own, in which the first release finds nothing that
// it knows, and so nothing to complain of.
type Part struct {
	// ID is the same in all parts of one message.
	ID    uint64 `cbor:"1,keyasint"`
	Index uint8  `cbor:"2,keyasint"`
	Count uint8  `cbor:"3,keyasint"`
	Data  []byte `cbor:"4,keyasint"`
}

func (p *Part) valid() bool {
	return p.Index < p.Count && p.Count <= maxParts && len(p.Data) > 0 && len(p.Data) <= partSize
}

// Split returns the datagrams that carry the result of Seal in parts.
func (c *Codec) Split(sealed []byte) ([][]byte, error) {
	part := Part{ID: rand.Uint64(), Count: uint8((len(sealed) + partSize - 1) / partSize)}
	datagrams := make([][]byte, 0, part.Count)
	for part.Data = range slices.Chunk(sealed, partSize) {
		datagram, err := c.Seal(&Message{Part: &part})
		if err != nil {
			return nil, err
		}
		datagrams = append(datagrams, datagram)
		part.Index++
	}
	return datagrams, nil
}

// Copies returns how often to send each part of a message that has that many.
// One missing part loses the whole message. With these copies, a path that
// loses one datagram in five loses no larger share of the split messages.
func Copies(parts int) int {
	copies := 1
	for covered := 1; covered < parts; covered *= 5 {
		copies++
	}
	return copies
}

// An Assembly collects the parts of one message. The zero value is empty.
type Assembly struct {
	pieces  [][]byte
	missing int
}

// Add takes a part from Open, in any order and any number of times. It returns
// the sealed message once, with the part that completes it, and otherwise nil.
func (a *Assembly) Add(p *Part) (sealed []byte) {
	if a.pieces == nil {
		a.pieces, a.missing = make([][]byte, p.Count), int(p.Count)
	}
	if len(a.pieces) != int(p.Count) || a.pieces[p.Index] != nil {
		return nil
	}
	a.pieces[p.Index] = p.Data
	if a.missing--; a.missing > 0 {
		return nil
	}
	sealed, a.pieces = bytes.Join(a.pieces, nil), [][]byte{}
	return sealed
}
