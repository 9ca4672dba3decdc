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
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/fence"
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
	links    atomic.Pointer[ownLinks]
	output   *logging.Log
	log      *slog.Logger
	hub      api.Hub
	notifier *systemd.Notifier
	services *services
	mail     *mailbox

	reloading sync.Mutex        // admits one reload at a time
	listeners map[string]func() // unregisters a group's listener; guarded by reloading
}

// parts are set before the loop starts, and are safe for concurrent use.
type parts struct {
	store     *store.Store
	transport *peers.Transport
	streams   *stream.Mux
	documents *documents.Store
	replica   *replica.Service

	// These are nil on a witness.
	monitor *monitor.Monitor
	checks  *checks.Runner
	fences  *fence.Devices
	role    *role.Role
	// These are nil unless configured.
	pinger    *peers.Pinger // for the loop alone
	freshness *freshness.File
	fleet     *fleet.Server
	quorum    *quorum.Group
}

// loopState is touched by the event loop alone.
type loopState struct {
	driver      *driver.Driver
	machine     *election.Machine // the driver's, for reading
	incarnation uint64
	now         time.Time

	box       box       // the driver's hands
	backlog   backlog   // what can wait until a failover is over
	profiles  profiles  // what members say of themselves, for people to read
	pathDown  []bool    // by heartbeat path, as last logged
	disk      disk      // the write under way
	published published // what the other parts were last told
	faults    faults    // when on_fault is due
	history   history
	recovery  recovery

	restarting   bool
	needsRestart []string // the settings that a reload could not apply
}

func newAgent(options Options, cfg *config.Config, output *logging.Log, notifier *systemd.Notifier, binary string, wake *alarm.Alarm) *agent {
	a := &agent{options: options, binary: binary, output: output, notifier: notifier, mail: newMailbox(wake), listeners: map[string]func(){}}
	a.box.agent = a
	a.log = a.hub.Tee(output.Logger())
	a.services = newServices(func() { a.mail.post(stop{}) })
	a.cfg.Store(cfg)
	return a
}

func (a *agent) config() *config.Config { return a.cfg.Load() }
