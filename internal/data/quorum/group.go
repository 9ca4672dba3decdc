package quorum

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/sys/wake"
)

// Topic names one state machine among those that share the log.
type Topic string

const (
	// Documents holds writes to the replicated documents.
	Documents Topic = "documents"
	// retired is where the first release copied appointments and settings, which
	// every member also gets by heartbeat and keeps in its own state file. Its
	// entries are committed like any other, so that such a member is not left
	// retrying, and are then dropped. The name must not be used again.
	retired Topic = "control"
)

// Machine is the state that the entries of one topic build. Its methods are
// never called at the same time as each other.
type Machine interface {
	// Apply takes a committed entry and returns the proposer's answer. It must
	// give the same result on every member. Indexes rise, with gaps, also
	// across a recovery; they start over only if every member lost its log.
	// After a restart, the entries since the last snapshot are applied again.
	Apply(index uint64, payload []byte) []byte
	// Snapshot captures the state cheaply. The result is written later, while
	// Apply goes on, and is then closed if it is an io.Closer.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the whole state, also by an older or unrelated one.
	Restore(io.Reader) error
}

// Config describes one member of the quorum.
type Config struct {
	// Dir belongs to the Group alone, and is created if need be.
	Dir  string
	Self string
	// Members lists the supervisors and witnesses, Self included.
	Members []stream.Member
	Mux     *stream.Mux
	// Machines should have every topic on every member, witnesses included.
	// The entries of any other topic are held in memory, uncompacted.
	Machines map[Topic]Machine
	Logger   *slog.Logger
}

// Group is this member's part in the quorum.
type Group struct {
	self     string
	members  []string // sorted
	log      *slog.Logger
	listener net.Listener
	pool     *pool
	machines *machines
	disk     *diskWatch
	dir      directory
	tuning   tuning

	running    atomic.Pointer[instance] // nil while this member runs no raft
	avoid      atomic.Pointer[string]
	changed    wake.Broadcast // instance, leader, voters, reports or the member to avoid
	requests   chan struct{}
	recoveries chan recovery
	stopped    chan struct{}

	mu   sync.Mutex
	view view
}

// Open prepares a Group. It fails if another process is using the directory or
// a newer release wrote it. Other trouble with the disk shows in Problems.
// Nothing is held open, and no Machine is called, before Run.
func Open(cfg Config) (*Group, error) {
	g := &Group{
		self:       cfg.Self,
		log:        cfg.Logger,
		disk:       newDiskWatch(),
		dir:        directory(cfg.Dir),
		tuning:     defaultTuning,
		requests:   make(chan struct{}, maxRequests),
		recoveries: make(chan recovery),
		stopped:    make(chan struct{}),
	}
	for _, member := range cfg.Members {
		g.members = append(g.members, member.Name)
	}
	slices.Sort(g.members)
	if !slices.Contains(g.members, cfg.Self) {
		return nil, fmt.Errorf("%q is not among the members of the quorum", cfg.Self)
	}
	if cfg.Dir == "" || cfg.Mux == nil {
		return nil, errors.New("a quorum needs a directory and streams")
	}
	if err := g.dir.checkUsable(); err != nil {
		return nil, err
	}
	if g.log == nil {
		g.log = slog.New(slog.DiscardHandler)
	}
	g.log = g.log.With("event", "quorum")
	g.machines = newMachines(cfg.Machines)
	g.pool = newPool(cfg.Mux)
	g.view.own = report{State: logUnread}
	g.Avoid("")
	g.listener = cfg.Mux.Listener(stream.Quorum)
	return g, nil
}

// Run takes part in the quorum until ctx ends. No fault of disk or network
// makes it return early. It is called once.
func (g *Group) Run(ctx context.Context) error {
	defer close(g.stopped)
	var tasks sync.WaitGroup
	tasks.Go(func() { g.serve(ctx) })
	tasks.Go(func() { g.logChanges(ctx) })
	controllerDone := make(chan struct{})
	go func() {
		defer close(controllerDone)
		newController(g).run(ctx)
	}()
	tasks.Wait()
	// A write that hangs in the kernel cannot be cancelled, and must not keep
	// the process from stopping.
	g.disk.awaitUnlessStalled(controllerDone)
	g.pool.close()
	return nil
}

// Avoid asks that the named member not be raft leader while another voter can
// be. The empty name avoids nobody. Only the leader acts on it, so call it on
// every member. It never blocks.
func (g *Group) Avoid(member string) {
	if old := g.avoid.Swap(&member); old != nil && *old != member {
		g.changed.Raise()
	}
}

// others returns the configured members but this one.
func (g *Group) others() []string {
	return slices.DeleteFunc(slices.Clone(g.members), func(name string) bool { return name == g.self })
}

func majorityOf(voters int) int { return voters/2 + 1 }
