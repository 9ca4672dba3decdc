// Package peers carries datagrams between members, on every path at once.
package peers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
)

// receiveBuffer lets heartbeats outlast a burst of other datagrams.
const receiveBuffer = 1 << 20

// Config describes one member's end.
type Config struct {
	Self    config.Member
	Members []config.Member
	Port    uint16
	Codec   *wire.Codec
	Logger  *slog.Logger
	// Deliver gets each authentic message, and must not block. The copies of a
	// beat that further paths bring are mostly left out.
	Deliver func(Delivery)
}

// A Delivery is a message and the way that it came.
type Delivery struct {
	*wire.Message
	From netip.Addr
	// OnPath says that From is one of the sender's configured addresses.
	OnPath bool
}

// A Transport sends and receives. Its methods may be called concurrently, but
// Send not after Close.
type Transport struct {
	conn    *net.UDPConn
	paths   []*path
	codec   atomic.Pointer[wire.Codec]
	deliver func(Delivery)
	drops   *drops
}

// Listen opens the sockets.
func Listen(cfg Config) (*Transport, error) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(cfg.Port)})
	if err != nil {
		return nil, fmt.Errorf("cannot listen for heartbeats: %w; stop what uses UDP port %d, or change `port` on every member", err, cfg.Port)
	}
	_ = conn.SetReadBuffer(receiveBuffer) // the kernel's default will do
	t := &Transport{conn: conn, deliver: cfg.Deliver, drops: newDrops(cfg.Logger)}
	t.codec.Store(cfg.Codec)
	for _, member := range cfg.Members {
		for i, remote := range member.Addresses {
			if member.Name == cfg.Self.Name || i >= len(cfg.Self.Addresses) {
				break
			}
			p, err := openPath(member.Name, cfg.Self.Addresses[i], netip.AddrPortFrom(remote, cfg.Port))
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
	_ = t.conn.Close() // Run may have closed it
	for _, p := range t.paths {
		_ = unix.Close(p.fd) // nothing is buffered
	}
}

// SetCodec changes the keys.
func (t *Transport) SetCodec(c *wire.Codec) { t.codec.Store(c) }

// Send sends a message to every peer on every path, and never waits.
func (t *Transport) Send(m *wire.Message) error {
	packet, err := t.codec.Load().Seal(m)
	if err != nil {
		return err
	}
	for _, p := range t.paths {
		p.send(packet)
	}
	return nil
}

// Prepare returns a message's datagram and destinations, for another to send.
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

// Run receives until ctx ends.
func (t *Transport) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { _ = t.conn.Close() })()
	buffer := make([]byte, wire.MaxSize+1)
	var last []byte
	var message *wire.Message
	for {
		n, from, err := t.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return nil
		} else if err != nil {
			continue
		}
		source := from.Addr().Unmap()
		copied := message != nil && bytes.Equal(buffer[:n], last)
		if !copied {
			opened, err := t.codec.Load().Open(buffer[:n])
			if fault := wire.Malformed; errors.As(err, &fault) {
				t.Drop(fault, source)
				continue
			}
			last, message = append(last[:0], buffer[:n]...), opened
		}
		t.route(message, source, copied)
	}
}

func (t *Transport) route(m *wire.Message, source netip.Addr, copied bool) {
	i := -1
	if m.Beat != nil {
		i = slices.IndexFunc(t.paths, func(p *path) bool {
			return p.peer == m.Beat.From && p.remote.Addr().WithZone("") == source.WithZone("")
		})
	}
	switch {
	case i < 0 && m.Beat != nil && !slices.ContainsFunc(t.paths, func(p *path) bool { return p.peer == m.Beat.From }):
		t.Drop(wire.UnknownSender, source)
	case i >= 0 && !t.paths[i].carried(m.Beat), i < 0 && m.Beat != nil && copied:
		t.Drop(wire.Replayed, source)
	case !copied || m.Profile != nil:
		// A profile is asked for again if it came before its sender's beat.
		t.deliver(Delivery{m, source, i >= 0})
	}
}

// Drop counts a datagram that is not acted on.
func (t *Transport) Drop(fault wire.Fault, from netip.Addr) { t.drops.add(fault, from) }

// Dropped returns how many datagrams were dropped for a reason.
func (t *Transport) Dropped(fault wire.Fault) uint64 { return t.drops.count(fault) }

// Problems names the members' addresses that lately sent what cannot be read.
func (t *Transport) Problems() []string {
	return t.drops.problems(func(addr netip.Addr) string {
		for _, p := range t.paths {
			if p.remote.Addr().WithZone("") == addr.WithZone("") {
				return p.peer
			}
		}
		return ""
	})
}
