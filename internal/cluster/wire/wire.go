// Package wire encodes and authenticates the datagrams between members.
//
//	"Rg"  version (1)  cluster tag (4)  CBOR body  HMAC-SHA256 of all that (16)
//
// The body's fields have numbers, and a reader ignores those that it does not
// know. A release may therefore add fields, but never reuse a number; the
// version is for a change that older releases must not try to read.
package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"hash"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/cluster/keys"
)

const (
	magic      = "Rg"
	version    = 1
	headerSize = len(magic) + 1 + 4
	macSize    = 16

	// MaxSize is the largest datagram that both IPv4 and IPv6 can carry.
	MaxSize = 65507
	// longestTimeout bounds the timeout that a heartbeat may name, so that no sum overflows.
	longestTimeout = 24 * time.Hour
)

// A Fault is the reason for dropping a datagram. It is a label of a metric.
type Fault string

// The faults.
const (
	Malformed     Fault = "malformed"
	OtherCluster  Fault = "other_cluster"
	OtherVersion  Fault = "other_version"
	Forged        Fault = "bad_signature"
	Replayed      Fault = "replayed"
	Stale         Fault = "stale"
	UnknownSender Fault = "unknown_sender"
	Overflow      Fault = "overflow"
)

// Faults lists the faults.
func Faults() []Fault {
	return []Fault{Malformed, OtherCluster, OtherVersion, Forged, Replayed, Stale, UnknownSender, Overflow}
}

func (f Fault) Error() string { return string(f) }

// Invalid UTF-8, as in a hook's output, must not make a heartbeat unreadable.
var decoding, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid, MaxNestedLevels: 16}.DecMode()

// A Codec seals and opens one cluster's datagrams. It is safe for concurrent use.
type Codec struct {
	header [headerSize]byte
	macs   []sync.Pool // one for each key, since keying costs as much as signing
}

// NewCodec returns a codec that signs with the first key and accepts them all.
func NewCodec(cluster string, ring keys.Ring) *Codec {
	c := &Codec{macs: make([]sync.Pool, len(ring))}
	tag := sha256.Sum256([]byte(cluster))
	copy(c.header[:], append(append([]byte(magic), version), tag[:]...))
	for i, key := range ring {
		secret := key.Derive(cluster, "heartbeat")
		c.macs[i].New = func() any { return hmac.New(sha256.New, secret[:]) }
	}
	return c
}

func (c *Codec) sum(key int, data []byte) []byte {
	mac := c.macs[key].Get().(hash.Hash)
	defer c.macs[key].Put(mac)
	mac.Reset()
	mac.Write(data)
	return mac.Sum(nil)[:macSize]
}

// Seal encodes and signs a message. A result over MaxDatagram is for Split.
func (c *Codec) Seal(m *Message) ([]byte, error) {
	body, err := cbor.Marshal(m)
	if err != nil {
		return nil, fmt.Errorf("encoding a message: %w", err)
	}
	size := headerSize + len(body) + macSize
	if size > maxMessage {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", size, maxMessage)
	}
	return c.sign(body), nil
}

func (c *Codec) sign(body []byte) []byte {
	packet := append(append(make([]byte, 0, headerSize+len(body)+macSize), c.header[:]...), body...)
	return append(packet, c.sum(0, packet)...)
}

// Open returns the message in a datagram, or a Fault. Nothing is decoded
// before it is authenticated. The message shares no memory with the datagram.
func (c *Codec) Open(packet []byte) (*Message, error) {
	switch {
	case len(packet) < headerSize+macSize || string(packet[:len(magic)]) != magic:
		return nil, Malformed
	case packet[len(magic)] != version:
		return nil, OtherVersion
	case !bytes.Equal(packet[:headerSize], c.header[:]):
		return nil, OtherCluster
	}
	signed, mac := packet[:len(packet)-macSize], packet[len(packet)-macSize:]
	for key := range c.macs {
		if hmac.Equal(mac, c.sum(key, signed)) {
			return decode(signed[headerSize:])
		}
	}
	return nil, Forged
}

func decode(body []byte) (*Message, error) {
	var m Message
	if err := decoding.Unmarshal(body, &m); err != nil {
		return nil, Malformed
	}
	if b := m.Beat; b != nil && (b.Stamp <= 0 || b.Timeout <= 0 || b.Timeout > longestTimeout) {
		return nil, Malformed
	}
	if m.Part != nil && !m.Part.valid() {
		return nil, Malformed
	}
	return &m, nil
}
