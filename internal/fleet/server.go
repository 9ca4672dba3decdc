// Package fleet is a supervisor's side of the managed nodes: it answers their
// heartbeats, knows which of them it reaches, tells them who is active, and
// gives them the roster and the documents. Package follower is their side.
//
// The registry is the list of known names, which the supervisors store and keep
// equal among themselves. The roster is what the active publishes to the nodes:
// those names, each with its state.
//
// A Server has sockets and goroutines of its own, and bounds the work that it
// takes on, so no amount of node traffic holds up the supervisors' heartbeats.
package fleet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
)

// View is what the supervisor tells the nodes: Active, Epoch and Data.
type View = protocol.View

// Config describes one supervisor.
type Config struct {
	Cluster string
	Self    string
	// Supervisors lists them all, Self included.
	Supervisors []config.Member
	// Port is the cluster's `port`. The server takes protocol.Port of it, for UDP and TCP.
	Port uint16
	// Bind limits listening to one address, so that several supervisors can
	// share a host. The zero value listens on all.
	Bind     netip.Addr
	Keys     keys.Ring
	StateDir string
	Store    *documents.Store
	Logger   *slog.Logger

	// OnChange says that Reach has a new answer. It is optional and must not wait.
	OnChange func()
	// OnUnreachable says that a node which we reach has tried another supervisor
	// and gets no answer. It is repeated for as long as that lasts, up to five
	// times a second for each supervisor. It is optional and must not wait.
	OnUnreachable func(supervisor string)
}

// trust holds the keys and TLS settings that are derived from one key ring.
type trust struct {
	authorities []protocol.Authority
	server      *tls.Config
	dialer      *protocol.Dialer
}

// Server serves the managed nodes. Its methods may be called from any goroutine.
type Server struct {
	cfg      Config
	log      *slog.Logger
	started  time.Time
	identity protocol.Identity
	socket   *socket
	listener net.Listener
	peers    []peer
	closed   chan struct{}
	close    func() error

	trust atomic.Pointer[trust]
	view  atomic.Pointer[View]
	reach atomic.Pointer[reach]

	drops      protocol.Drops
	handshakes *rate.Limiter
	transfers  chan struct{}
	wake       wake.Signal // for runTimers
	unsaved    wake.Signal // for keepSaved

	// mu is never held across I/O.
	mu          sync.Mutex
	table       *table
	seq         uint64 // of the last notice
	roster      *rosterRevision
	poll        poll
	nextWaiters []chan struct{} // callers of Verify who wait for a poll to begin
	ticking     bool            // runTimers has its timer running

	saving      sync.Mutex
	file        statefile.File[[]record]
	saved       []record
	damage      string
	saveProblem atomic.Pointer[string]
}

// Listen reads the known nodes and opens the ports. Run serves them.
func Listen(cfg Config) (*Server, error) {
	s, err := newServer(cfg)
	if err != nil {
		return nil, err
	}
	host, port := "", protocol.Port(cfg.Port)
	if cfg.Bind.IsValid() {
		host = cfg.Bind.String()
	}
	address := net.JoinHostPort(host, strconv.Itoa(int(port)))
	if s.socket, err = listenUDP(address); err == nil {
		tcp := net.ListenConfig{Control: stream.LimitSegments}
		tcp.SetMultipathTCP(false)
		if s.listener, err = tcp.Listen(context.Background(), "tcp", address); err != nil {
			err = errors.Join(err, s.socket.close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen for managed nodes on port %d (stop what uses it, or change `port`): %w", port, err)
	}
	s.close = sync.OnceValue(func() error {
		close(s.closed)
		return errors.Join(s.socket.close(), s.listener.Close())
	})
	return s, nil
}

func newServer(cfg Config) (*Server, error) {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.OnChange == nil {
		cfg.OnChange = func() {}
	}
	if cfg.OnUnreachable == nil {
		cfg.OnUnreachable = func(string) {}
	}
	s := &Server{
		cfg: cfg, log: cfg.Logger.With("event", "node"), started: time.Now(),
		table: newTable(cfg.Self), roster: &rosterRevision{},
		handshakes: rate.NewLimiter(maxHandshakeRate, maxHandshakeRate/2),
		transfers:  make(chan struct{}, maxTransfers),
		closed:     make(chan struct{}), wake: wake.New(), unsaved: wake.New(),
	}
	s.view.Store(&View{})
	for _, member := range cfg.Supervisors {
		if member.Name != cfg.Self {
			s.peers = append(s.peers, peer{
				name: member.Name, addresses: protocol.Addresses(member.Addresses, cfg.Port),
				due: wake.New(), unreachable: rate.NewLimiter(rate.Every(unreachablePause), 1),
			})
		}
	}
	if len(s.peers) == len(cfg.Supervisors) {
		return nil, fmt.Errorf("%q is not among the supervisors", cfg.Self)
	}
	var err error
	if s.identity, err = protocol.NewIdentity(); err != nil {
		return nil, err
	}
	return s, errors.Join(s.setKeys(cfg.Keys), s.load())
}

// Run serves until ctx ends or Close is called, and then returns nil.
func (s *Server) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	var parts sync.WaitGroup
	for _, part := range []func(context.Context){s.answerHeartbeats, s.runTimers, s.acceptStreams, s.keepSaved} {
		parts.Go(func() { part(ctx) })
	}
	for _, p := range s.peers {
		parts.Go(func() { s.syncRegistry(ctx, p) })
	}
	select {
	case <-ctx.Done():
	case <-s.closed:
	}
	cancel()
	_ = s.Close() // The ports are given up either way.
	parts.Wait()
	return nil
}

// Close closes the ports. Only a server that is never run needs it.
func (s *Server) Close() error { return s.close() }

// SetKeys replaces the key ring. Nodes with a key of any of them are served.
func (s *Server) SetKeys(ring keys.Ring) {
	if err := s.setKeys(ring); err != nil {
		s.cfg.Logger.Error(fmt.Sprintf("Managed nodes are served with the old keys: %v.", err), "event", "config")
	}
}

func (s *Server) setKeys(ring keys.Ring) (err error) {
	if len(ring) == 0 {
		return errors.New("the key ring is empty")
	}
	next := &trust{authorities: protocol.Authorities(ring, s.cfg.Cluster)}
	if next.server, err = protocol.ServerConfig(next.authorities); err != nil {
		return err
	}
	if next.dialer, err = protocol.SupervisorDialer(next.authorities); err != nil {
		return err
	}
	s.trust.Store(next)
	return nil
}

// SetView sets what the nodes are told, and never waits. A new active or epoch
// goes to all of them at once, new Data with the answer to their next heartbeat.
func (s *Server) SetView(view View) {
	if old := s.view.Swap(&view); !sameTerm(*old, view) {
		s.wake.Raise()
	}
}

// Reach counts the known nodes and those of them that are heard, both ways,
// and names the others in order. It never waits. For a few seconds after a
// start, nodes that were heard before it count as heard.
func (s *Server) Reach() (heard, known int, missing []string) {
	r := s.reach.Load()
	return r.known - len(r.missing), r.known, slices.Clone(r.missing)
}

// Nodes describes the known nodes, in the order of their names.
func (s *Server) Nodes() []client.Node {
	names := make([]string, len(s.cfg.Supervisors))
	for i, member := range s.cfg.Supervisors {
		names[i] = member.Name
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.describe(time.Now(), *s.view.Load(), names)
}

// Counts counts what Nodes would return. Both may wait for some milliseconds.
func (s *Server) Counts() client.NodeCounts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.table.roster(*s.view.Load()).Counts()
}

// Dropped counts the dropped packets by reason. The reasons begin with "node_".
func (s *Server) Dropped() []client.DropCount { return s.drops.Counts() }

// Problems has a sentence for each thing that an operator should look at.
func (s *Server) Problems() []string {
	var problems []string
	if r := s.reach.Load(); len(r.missing) > 0 {
		problems = append(problems, fmt.Sprintf("%s does not hear %d of %d managed nodes: %s.", s.cfg.Self, len(r.missing), r.known, Some(r.missing)))
	}
	if s.reach.Load().known >= protocol.MaxNodes && s.drops.Of(protocol.DropFull).Count > 0 {
		problems = append(problems, fmt.Sprintf("New managed nodes are refused at the limit of %d; forget retired ones.", protocol.MaxNodes))
	}
	if s.damage != "" {
		problems = append(problems, s.damage)
	}
	if problem := s.saveProblem.Load(); problem != nil {
		problems = append(problems, *problem)
	}
	return problems
}
