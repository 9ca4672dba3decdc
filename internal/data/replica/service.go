package replica

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/sys/wake"
)

// Streams connects the members. A *stream.Mux is one.
type Streams interface {
	Dial(ctx context.Context, member string, service stream.Service) (net.Conn, error)
	Listener(service stream.Service) net.Listener
}

// Config describes one member's end of the replication.
type Config struct {
	Self  string
	Store *documents.Store
	Mux   Streams
	// StateDir gets the set-aside files. It is on the same file system as the store.
	StateDir string
	Logger   *slog.Logger
	// OnChange hints that Summary, Settled or Problems has changed.
	OnChange func()
}

// Service replicates one member's documents. SetView, Summary, Settled and Problems never wait.
type Service struct {
	cfg      Config
	store    *documents.Store
	log      *slog.Logger
	listener net.Listener
	machine  *machine
	// writeSlot admits one write at a time.
	writeSlot chan struct{}

	// mu is never held across I/O or a call that waits.
	mu        sync.Mutex
	view      View
	lastEpoch uint64 // the last epoch in which this member took writes
	links     map[string]*link
	writing   bool          // a write has been admitted and has not returned
	pending   *pendingWrite // the pair-mode write on its way to the standbys
	group     Quorum
	abandoned documents.Position // a committed write that no member has any more
	setAside  []string
	diskFault error
	// changed is raised whenever any of the above changes.
	changed wake.Broadcast
}

// New prepares the service. Nothing is exchanged until Run.
func New(cfg Config) *Service {
	s := &Service{
		cfg:       cfg,
		store:     cfg.Store,
		log:       cfg.Logger.With("event", "data"),
		listener:  cfg.Mux.Listener(stream.Documents),
		writeSlot: make(chan struct{}, 1),
		links:     map[string]*link{},
		setAside:  documents.SetAsideFiles(cfg.StateDir),
	}
	s.machine = &machine{store: s.store, changed: s.changed.Raise}
	return s
}

// Run serves the peers and keeps the store in step with them until ctx ends.
func (s *Service) Run(ctx context.Context) error {
	var running sync.WaitGroup
	running.Go(func() { s.accept(ctx) })
	running.Go(func() { s.maintain(ctx) })
	running.Go(func() { s.fenceEpochs(ctx) })
	started := map[*link]bool{}
	// await ends with ctx only, which is no failure.
	_ = s.await(ctx, func() bool {
		for _, l := range s.links {
			if !started[l] {
				started[l] = true
				running.Go(func() { l.run(ctx) })
			}
		}
		return false
	})
	running.Wait()
	return nil
}

// SetView tells the service who is active and what the peers hold.
func (s *Service) SetView(view View) {
	view.Peers = slices.Clone(view.Peers)
	s.update(func() {
		appointed := view.Epoch != s.view.Epoch || view.Active != s.view.Active
		for _, peer := range view.Peers {
			if l := s.linkTo(peer.Name); appointed || peer.syncs() && !s.view.peer(peer.Name).syncs() {
				l.health = health{}
			}
		}
		s.view = view
		if view.Writable {
			s.lastEpoch = view.Epoch
		}
	})
}

// Summary describes this member's copy, for its heartbeats.
func (s *Service) Summary() documents.Summary { return s.store.Summary() }

// Settled reports that no write is under way. Once the view is no longer writable and Settled
// is true, Summary is the final value that a successor must reach.
func (s *Service) Settled() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.writing
}

// linkTo needs mu.
func (s *Service) linkTo(peer string) *link {
	if s.links[peer] == nil {
		s.links[peer] = &link{service: s, peer: peer}
	}
	return s.links[peer]
}

// update runs change under mu and wakes all who wait.
func (s *Service) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.changed.Raise()
}

// await returns once ready does, asking it under mu after each change to the service or store.
func (s *Service) await(ctx context.Context, ready func() bool) error {
	for {
		stored := s.store.Changed()
		s.mu.Lock()
		done, changed := ready(), s.changed.Next()
		s.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		case <-stored:
		}
	}
}

func (s *Service) claim() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view.claim(s.cfg.Self, s.lastEpoch)
}
