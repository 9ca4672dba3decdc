package peers

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/sys/ping"
)

// A Pinger asks the kernel of a pair's other supervisor on each heartbeat path.
// It never waits, and is not safe for concurrent use.
type Pinger struct {
	paths   []*path
	sockets []*ping.Socket // one for each, so that a stuck path holds no other up
	sent    election.Paths
}

// OpenPinger needs CAP_NET_RAW.
func (t *Transport) OpenPinger() (*Pinger, error) {
	g := &Pinger{paths: t.paths}
	for _, p := range t.paths {
		socket, err := ping.Open(p.remote.Addr())
		if err != nil {
			return nil, errors.Join(err, g.Close())
		}
		g.sockets = append(g.sockets, socket)
	}
	return g, nil
}

// Close closes the sockets.
func (g *Pinger) Close() (err error) {
	for _, socket := range g.sockets {
		err = errors.Join(err, socket.Close())
	}
	return err
}

// Ping sends a request on every path, and forgets the answers so far.
func (g *Pinger) Ping() {
	g.sent = 0
	for i, p := range g.paths {
		g.sockets[i].Waiting()
		var from netip.Addr
		if p.local.Is4() == p.remote.Addr().Is4() {
			from = p.local
		}
		if g.sockets[i].Send(from, p.remote.Addr(), int(p.zone())) == nil {
			g.sent |= 1 << i
		}
	}
}

// Pinged returns the paths on which the last request has left the box, and those
// on which an answer has come since the last call.
func (g *Pinger) Pinged() (left, answered election.Paths) {
	for i, p := range g.paths {
		if g.sockets[i].Flushed() {
			left |= g.sent & (1 << i)
		}
		if slices.ContainsFunc(g.sockets[i].Waiting(), func(r ping.Reply) bool { return p.leadsTo(r.From) }) {
			answered |= 1 << i
		}
	}
	return left, answered
}
