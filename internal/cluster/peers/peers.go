// Package peers carries datagrams between members, on every path at once.
package peers

import (
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/cluster/drops"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
)

// socketBuffer lets heartbeats outlast a burst of other datagrams, such as the
// parts of a large message.
const socketBuffer = 1 << 20

// Config describes one member's end.
type Config struct {
	Self    config.Member
	Members []config.Member
	Port    uint16
	Codec   *wire.Codec
	Logger  *slog.Logger
}

// A Delivery is a message and the way that it came.
type Delivery struct {
	*wire.Message
	From netip.Addr
	// OnPath says that From is one of the sender's configured addresses.
	OnPath bool
}

// A Transport sends and receives. Its methods may be called concurrently, but
// Send and Receive not after Close.
type Transport struct {
	in    inbox
	paths []*path
	codec atomic.Pointer[wire.Codec]
	log   *slog.Logger
	drops drops.Counter[wire.Fault]
	split []*splitMessage // oldest first
}

// Listen opens the sockets.
func Listen(cfg Config) (*Transport, error) {
	in, err := openInbox(cfg.Port)
	if err != nil {
		return nil, err
	}
	t := &Transport{in: in, log: cfg.Logger}
	t.codec.Store(cfg.Codec)
	for _, member := range cfg.Members {
		shared := new(peer)
		for i, remote := range member.Addresses {
			if member.Name == cfg.Self.Name || i >= len(cfg.Self.Addresses) {
				break
			}
			p, err := openPath(member.Name, shared, cfg.Self.Addresses[i], netip.AddrPortFrom(remote, cfg.Port))
			if err != nil {
				t.Close()
				return nil, fmt.Errorf("cannot open a socket towards %s at %s: %w", member.Name, remote, err)
			}
			t.paths = append(t.paths, p)
		}
	}
	return t, nil
}

// Close closes the sockets.
func (t *Transport) Close() {
	_ = unix.Close(t.in.fd) // what has not been received is not wanted
	for _, p := range t.paths {
		_ = unix.Close(p.fd) // nothing is buffered
	}
}

// SetCodec changes the keys.
func (t *Transport) SetCodec(c *wire.Codec) { t.codec.Store(c) }

// Send sends a message to every peer on every path, and never waits. It sets
// Reassembles in a heartbeat's message.
func (t *Transport) Send(m *wire.Message) error {
	m.Reassembles = m.Beat != nil
	codec := t.codec.Load()
	sealed, err := codec.Seal(m)
	if err != nil {
		return err
	}
	if len(sealed) > wire.MaxDatagram {
		return t.sendLarge(codec, sealed)
	}
	for _, p := range t.paths {
		p.send(sealed)
	}
	return nil
}

// sendLarge sends a message in parts, but whole to a peer that needs it so.
func (t *Transport) sendLarge(codec *wire.Codec, sealed []byte) error {
	parts, err := codec.Split(sealed)
	if err != nil {
		return err
	}
	for _, p := range t.paths {
		switch {
		case !p.shared.needsWhole.Load():
			// Copies of one part are sent apart, since losses come in bursts.
			for i := range wire.Copies(len(parts)) * len(parts) {
				p.send(parts[i%len(parts)])
			}
		case len(sealed) > wire.MaxSize:
			err = fmt.Errorf("a message of %d bytes is too large for the release on %s; upgrade it", len(sealed), p.peer)
		default:
			p.send(sealed)
		}
	}
	return err
}

// Prepare returns a message's datagram and destinations, for another process to
// send. It is for a farewell, which always fits one datagram.
func (t *Transport) Prepare(m *wire.Message) (packet []byte, to []netip.AddrPort, err error) {
	for _, p := range t.paths {
		to = append(to, p.remote)
	}
	packet, err = t.codec.Load().Seal(m)
	return packet, to, err
}

// Paths returns the state of every path, always in the same order.
func (t *Transport) Paths() []PathState {
	states := make([]PathState, len(t.paths))
	for i, p := range t.paths {
		states[i] = p.state()
	}
	return states
}
