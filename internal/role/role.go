package role

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/keeper"
	"github.com/regent/regent/internal/role/marker"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/role/route"
	"github.com/regent/regent/internal/role/watchdog"
	"github.com/regent/regent/systemd"
)

const (
	// markerPatience is how long closing down waits for a stalled disk.
	markerPatience = 2 * time.Second
	// markerLead is how long the duties do.
	markerLead = 250 * time.Millisecond
	// A start may go on for one in startShare parts of a parked role's lifetime.
	// The rest is for the next agent to come up and adopt the role.
	startShare = 3
)

// Role is this supervisor's hold on the active role. Its methods may be called
// concurrently. They never block, except for those that return an error.
type Role struct {
	notify    func(Event)
	log       *slog.Logger
	guard     *guard.Guard
	addresses *address.Manager
	routes    *route.Manager
	watchdog  *watchdog.Watchdog
	means     resource.Means
	keeper    *keeper.Keeper
	marker    *marker.Writer
	units     *notedUnits
	found     marker.Note // as the last agent left it
	hadStrays bool

	// Every change of role goes through the kernel queue, which never waits for
	// a hook, and from there, in the same order, through the duty queue.
	kernel, duties, fences       queue
	standbyNotices, faultNotices queue
	releases                     atomic.Int32 // those whose Released is still to come

	open    context.Context // ends with Close
	endOpen context.CancelFunc
	close   func() error

	// These belong to the kernel queue.
	cfg                Config
	phase              phase
	term, releasedTerm Term // of the last take and the last release
	farewell           guard.Farewell
	held               context.Context // untilRelease, as of the last take
	hookDue            bool            // the next Start runs on_active
	endRetry           context.CancelFunc
	strays             []address.Virtual // the last agent's, until those that are no longer configured have gone
	straysPort         uint16

	// These belong to the duty queue.
	stops stops
	owed  map[resource.Name]bool // the duties that are yet to be started in this term

	mu           sync.Mutex
	untilRelease context.Context // ends with the next Release
	endStarts    context.CancelFunc
	change       uint64 // counts takes and releases; only the kernel queue writes it
	hasPrepare   bool   // before_active is configured
	faults       map[subject]string
	unstarted    map[resource.Name]failedStart
	unstopped    resource.Failures // without an error if no stop has run to its end yet
	repairDue    bool              // on_active is about to run for a repair
	lastRepair   time.Time
}

// phase is how much of the role the box has. Each has more than the one before.
type phase int

const (
	undecided phase = iota // just started: the units may be a parked active's
	standby
	taken   // it has the addresses
	started // and the duties
)

// subject is something that can have one problem at a time.
type subject string

// New starts the guard and opens the sockets. It removes only the addresses and
// routes that are no longer configured. If the previous agent's guard is still
// releasing, New waits for it. The caller ends the Role with Run, Close or Park.
func New(cfg Config) (*Role, error) {
	if cfg.UnitManager == nil {
		cfg.UnitManager = &systemd.Units{}
	}
	r := &Role{
		notify: cfg.Notify, log: cfg.Logger.With("event", "role"), cfg: cfg, endRetry: func() {},
		hasPrepare: len(cfg.Hooks.BeforeActive) > 0, faults: map[subject]string{}, unstarted: map[resource.Name]failedStart{},
		owed: map[resource.Name]bool{},
	}
	var err error
	if r.guard, err = guard.Start(guard.Config{Orders: r.orders(), Logger: cfg.Logger, Waiting: cfg.Waiting}); err != nil {
		return nil, err
	}
	// Only now is it certain that the last agent's guard has had its say.
	if r.marker, r.found, err = marker.Open(cfg.StateDir, r.marked); err != nil {
		return nil, errors.Join(err, r.guard.Close())
	}
	r.keeper = r.newKeeper(r.found)
	r.units = &notedUnits{UnitManager: cfg.UnitManager, marker: r.marker, names: r.found.Units}
	if err := r.openRoutes(); err != nil {
		return nil, errors.Join(err, r.guard.Close())
	}
	r.addresses, err = address.Open(address.Config{
		Addresses: cfg.Addresses, Port: cfg.Port, Permitted: r.guard.Armed, Repaired: r.repaired, Logger: cfg.Logger,
		Refresh: cfg.AnnounceRefresh, Leeway: r.guard.Leeway,
		Answered: func(a address.Answer) { r.notify(Event{Kind: Answered, Answer: a}) },
	})
	if err != nil {
		return nil, errors.Join(err, r.guard.Close(), r.routes.Close())
	}
	r.means = resource.Means{
		AddAddresses: r.addresses.Take, RemoveAddresses: r.addresses.Drop,
		AddRoutes: r.addRoutes, RemoveRoutes: r.routes.Drop,
		Units: r.units, Run: r.run, Keep: r.keeper.Keep, Logger: cfg.Logger,
	}
	r.watchdog = watchdog.New(cfg.WatchdogDevice, cfg.Logger)
	r.open, r.endOpen = context.WithCancel(context.Background())
	r.untilRelease, r.endStarts = context.WithCancel(r.open)
	r.close = sync.OnceValue(r.shutDown)
	r.strays, r.straysPort = r.found.Addresses, r.found.Port
	r.hadStrays = r.removeStrayAddresses()
	r.rememberAddresses(cfg.Addresses)
	return r, nil
}

// Run waits for ctx to end and then closes the Role. For a clean handover,
// Release and wait for Released before ending ctx.
func (r *Role) Run(ctx context.Context) error {
	<-ctx.Done()
	return r.Close()
}

// Close ends any running hook and reaps the guard. If the role is still held,
// the guard releases it first, as it would on the agent's death.
func (r *Role) Close() error { return r.close() }

func (r *Role) shutDown() error {
	r.endOpen()
	<-r.kernel.idle()
	<-r.duties.idle()
	<-r.fences.idle()
	<-r.standbyNotices.idle()
	<-r.faultNotices.idle()
	r.keeper.Close()
	r.bequeathRepair()
	r.watchdog.Close()
	r.marker.Close(markerPatience)
	return errors.Join(r.guard.Close(), r.routes.Close(), r.addresses.Close())
}

// Addresses returns the manager of the virtual addresses. A role that has been
// taken must be given up with Release, not through the manager.
func (r *Role) Addresses() *address.Manager { return r.addresses }

// Hold allows the role to be held until the given time, and feeds the hardware
// watchdog. Nothing is added or renewed past that time.
//
// Once the time has passed while the role was held, the guard has tripped:
// Hold then returns false until a Release has been answered with Released.
func (r *Role) Hold(until time.Time) bool {
	if !r.guard.Hold(until) {
		return false
	}
	r.watchdog.Hold(until)
	return true
}

// Problems lists what an operator should look at. A failed stop stays listed
// until it succeeds, and another failed hook until then or a Reconfigure.
func (r *Role) Problems() []string {
	r.mu.Lock()
	own := slices.Sorted(maps.Values(r.faults))
	for _, f := range r.unstopped {
		if f.Err != nil {
			own = append(own, oneLine(f.Err))
		}
	}
	r.mu.Unlock()
	return slices.Concat(r.addresses.Problems(), r.routes.Problems(), r.guard.Problems(), r.watchdog.Problems(), own, r.startFailures(), r.keeper.Problems())
}

func oneLine(err error) string { return strings.ReplaceAll(err.Error(), "\n", "; ") }

// record makes err the problem with its subject, or clears that, and returns err.
func (r *Role) record(about subject, err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		delete(r.faults, about)
	case !errors.Is(err, context.Canceled) && !errors.Is(err, guard.ErrTripped):
		r.faults[about] = oneLine(err)
	}
	return err
}

// Park closes the Role but leaves addresses, routes and units in place, for the next
// agent to adopt. The addresses expire within lifetime; 0 means never. When it
// returns nil, no child process is left. A start that is under way gets no more
// than patience; the next agent repeats one that was cut short.
//
// On an error nothing is parked and the Role is still open, for a Release. That
// includes a lifetime shorter than [address.Outlives].
func (r *Role) Park(lifetime, patience time.Duration) error {
	began := time.Now()
	parked := make(chan error, 1)
	if !r.kernel.add(queueLimit, func() { parked <- r.park(lifetime, began) }) {
		return ErrBusy
	}
	if err := <-parked; err != nil {
		return fmt.Errorf("the role cannot be parked: %w", err)
	}
	if lifetime > 0 {
		patience = min(patience, lifetime/startShare)
	}
	r.AwaitDuties(r.open, patience)
	if err := r.Close(); err != nil {
		r.log.Warn("The role is parked, but closing down failed: " + err.Error())
	}
	return nil
}

// AwaitDuties waits until nothing is being started or stopped, or patience or ctx ends.
func (r *Role) AwaitDuties(ctx context.Context, patience time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, q := range []*queue{&r.kernel, &r.duties} {
		select {
		case <-q.idle():
		case <-ctx.Done():
		}
	}
}

func (r *Role) park(lifetime time.Duration, asked time.Time) error {
	if lifetime != 0 {
		lifetime = max(lifetime-time.Since(asked), 1)
	}
	if err := r.addresses.Park(lifetime); err != nil {
		return err
	}
	if err := errors.Join(r.routes.Park(), r.guard.Disarm()); err != nil {
		return err
	}
	r.watchdog.Disarm()
	return nil
}

// orders is what the guard is to do if it trips now.
func (r *Role) orders() guard.Orders {
	plan := r.cfg.plan()
	strays := r.strayDuties(plan)
	plan.Resources, plan.Units = slices.Concat(strays.Resources, plan.Resources), slices.Concat(strays.Units, plan.Units)
	return guard.Orders{
		Plan: plan, Epoch: r.term.Epoch, Farewell: r.farewell,
		StateDir: r.cfg.StateDir, WatchdogDevice: r.cfg.WatchdogDevice, Log: r.cfg.Log,
	}
}
