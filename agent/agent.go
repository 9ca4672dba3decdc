package agent

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/checks"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/freshness"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/store"
	"github.com/regent/regent/internal/sys/alarm"
	"github.com/regent/regent/monitor"
	"github.com/regent/regent/systemd"
)

type agent struct {
	parts
	loopState

	options  Options
	binary   string
	cfg      atomic.Pointer[config.Config]
	output   *logging.Log
	log      *slog.Logger
	hub      api.Hub
	notifier *systemd.Notifier
	crew     *crew
	mail     *mailbox

	// changing admits one change of the settings at a time, and reloading one reload.
	changing  chan struct{}
	reloading sync.Mutex
	listeners map[string]func() // by group; guarded by reloading
}

// parts are set before the loop starts, and are safe for concurrent use.
type parts struct {
	alarm     *alarm.Alarm
	store     *store.Store
	transport *peers.Transport
	streams   *stream.Mux
	documents *documents.Store
	replica   *replica.Service

	// These are nil on a witness.
	monitor *monitor.Monitor
	checks  *checks.Runner
	role    *role.Role
	// These are nil unless configured.
	freshness *freshness.File
	fleet     *fleet.Server
	quorum    *quorum.Group
}

// loopState is touched by the event loop alone.
type loopState struct {
	machine *election.Machine
	life    uint64
	now     time.Time
	ending  election.Effect // the Park or Exit that ends the loop

	backlog   backlog
	gossip    gossip
	saver     saver
	published published
	chronicle chronicle
	waiters   []waiter
	outcomes  map[election.Ticket]string

	began        time.Time // of the handover that is being completed here
	heldRole     bool      // since the start
	planned      bool      // the last Drop was for a planned handover
	restarting   bool
	needsRestart []string
}

func newAgent(options Options, cfg *config.Config, output *logging.Log, notifier *systemd.Notifier, binary string) *agent {
	a := &agent{
		options: options, binary: binary, output: output, notifier: notifier,
		mail: newMailbox(), changing: make(chan struct{}, 1), listeners: map[string]func(){},
	}
	a.log = a.hub.Tee(output.Logger())
	a.crew = newCrew(func() { a.mail.post(a.stop) })
	a.cfg.Store(cfg)
	return a
}

func (a *agent) config() *config.Config { return a.cfg.Load() }
