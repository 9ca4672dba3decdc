// Package stream carries authenticated byte streams between the members of a
// cluster.
//
// Every service shares one TCP port. Both ends prove with TLS 1.3 that they
// hold a cluster key, and say under which name they act. Nothing depends on
// the wall clock, which is often wrong on a box that has just booted.
//
// A connection ends with an error about two seconds after its path dies, so
// that the next Dial can take another path. The kernel applies the same limit
// to a receiver whose buffers stay full: a service that sends in bulk must
// keep reading, or be ready to dial again.
package stream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/regent/regent/internal/cluster/keys"
)

// Service names what a connection is for.
type Service string

// The services that members offer each other.
const (
	// Quorum carries raft and the requests forwarded to its leader.
	Quorum Service = "quorum"
	// Documents carries the replicated documents.
	Documents Service = "documents"
)

// Member is a supervisor or a witness. The n-th addresses of two members form
// one path.
type Member struct {
	Name      string
	Addresses []netip.Addr
}

// Config describes one member's end of the streams.
type Config struct {
	Cluster string
	Self    string
	// Port is the same on every member. Zero takes a free one; see Mux.Port.
	Port    uint16
	Keys    keys.Ring
	Members []Member
	Logger  *slog.Logger
	// Bind limits listening to one address, so that several members can share
	// a host. The zero value listens on all, including those that appear later.
	Bind netip.Addr
}

// Mux accepts and dials the connections of all services.
type Mux struct {
	cluster string
	self    string
	port    uint16
	paths   map[string][]netip.Addr
	log     *slog.Logger
	socket  net.Listener
	trust   atomic.Pointer[trust]
	refused atomic.Uint64

	mu        sync.Mutex
	closed    bool
	listeners map[Service]*listener
	greeting  []net.Conn // accepted and not yet authenticated, oldest first
	conns     map[*conn]struct{}
}

// Listen opens the port. Connections are accepted once Run is called.
func Listen(cfg Config) (*Mux, error) {
	m := &Mux{
		cluster:   cfg.Cluster,
		self:      cfg.Self,
		paths:     make(map[string][]netip.Addr, len(cfg.Members)),
		log:       cfg.Logger,
		listeners: make(map[Service]*listener),
		conns:     make(map[*conn]struct{}),
	}
	if m.log == nil {
		m.log = slog.New(slog.DiscardHandler)
	}
	for _, member := range cfg.Members {
		m.paths[member.Name] = member.Addresses
	}
	if _, ok := m.paths[cfg.Self]; !ok {
		return nil, fmt.Errorf("%q is not among the members", cfg.Self)
	}
	first, err := newTrust(m.cluster, m.self, cfg.Keys)
	if err != nil {
		return nil, err
	}
	m.trust.Store(first)

	host := ""
	if cfg.Bind.IsValid() {
		host = cfg.Bind.String()
	}
	lc := net.ListenConfig{Control: tuneSocket, KeepAliveConfig: keepAlive}
	lc.SetMultipathTCP(false) // Multipath sockets refuse TCP_USER_TIMEOUT.
	m.socket, err = lc.Listen(context.Background(), "tcp", net.JoinHostPort(host, strconv.Itoa(int(cfg.Port))))
	if err != nil {
		return nil, fmt.Errorf("cannot listen for other members on TCP port %d (stop what uses it, or change `port`): %w", cfg.Port, err)
	}
	m.port = m.socket.Addr().(*net.TCPAddr).AddrPort().Port()
	return m, nil
}

// Port returns the port that the Mux listens on and dials.
func (m *Mux) Port() uint16 { return m.port }

// Refused counts the incoming connections that failed to authenticate.
func (m *Mux) Refused() uint64 { return m.refused.Load() }

// SetKeys replaces the key ring. Connections whose peer proved a key that is
// no longer on the ring are closed; the others go on.
func (m *Mux) SetKeys(ring keys.Ring) {
	next, err := newTrust(m.cluster, m.self, ring)
	if err != nil {
		m.log.Error(fmt.Sprintf("Streams keep their old keys: %v.", err), "event", "config")
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.trust.Store(next)
	for c := range m.conns {
		if !next.holds(c.key) {
			discard(c.NetConn())
		}
	}
}

// Close closes the port, the listeners and every connection. Run does so when
// it returns, so only a Mux that is never run needs it.
func (m *Mux) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil
	}
	m.closed = true
	for _, l := range m.listeners {
		l.shut()
	}
	for _, raw := range m.greeting {
		discard(raw)
	}
	for c := range m.conns {
		discard(c.NetConn())
	}
	return m.socket.Close()
}

// maxConnsPerPeer is several times what all services together keep open. It
// stops a leak on one member from using up another's file descriptors.
const maxConnsPerPeer = 512

// track registers an authenticated connection, so that SetKeys and Close find it.
func (m *Mux) track(c *conn) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	if !m.trust.Load().holds(c.key) {
		return errors.New("the key was withdrawn during the handshake")
	}
	open := 0
	for other := range m.conns {
		if other.peer == c.peer {
			open++
		}
	}
	if open >= maxConnsPerPeer {
		return fmt.Errorf("%d connections with %s are open already", open, c.peer)
	}
	m.conns[c] = struct{}{}
	return nil
}

func (m *Mux) forget(c *conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.conns, c)
}
