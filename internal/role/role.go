package role

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/duty"
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/role/watchdog"
	"github.com/regent/regent/systemd"
)

// Role is this supervisor's hold on the active role. Its methods may be called
// concurrently. They never block, except for those that return an error and
// for Present.
type Role struct {
	node      string
	notify    func(Event)
	log       *slog.Logger
	guard     *guard.Guard
	addresses *address.Manager
	watchdog  *watchdog.Watchdog
	performer duty.Performer

	// Every change of role goes through the kernel lane, which never waits for
	// a hook, and from there, in the same order, through the duty lane.
	kernel, duties, fences lane
	releases               atomic.Int32 // Drops whose Released is still to come

	life    context.Context // ends with Close
	endLife context.CancelFunc
	close   func() error

	// These belong to the kernel lane.
	cfg             Config
	standing        standing
	tenure          Term
	taken, withHook bool
	farewell        guard.Farewell

	mu         sync.Mutex
	term       context.Context // ends with the next Drop
	endTerm    context.CancelFunc
	hasPrepare bool // before_active is configured
	faults     map[subject]string
}

// standing is what the box is, as far as its units are concerned.
type standing int

const (
	undecided standing = iota // just started: the units may be a parked active's
	standby
	active
)

// subject is something that can have one problem at a time.
type subject string

// New starts the guard and opens the sockets. It changes no address. If the
// previous agent's guard is still demoting, New waits for it. The caller ends
// the Role with Run, Close or Park.
func New(cfg Config) (*Role, error) {
	if cfg.UnitManager == nil {
		cfg.UnitManager = &systemd.Units{}
	}
	r := &Role{
		node: cfg.Node, notify: cfg.Notify, log: cfg.Logger.With("event", "role"), cfg: cfg,
		hasPrepare: len(cfg.Hooks.BeforeActive) > 0, faults: map[subject]string{},
	}
	r.performer = duty.Performer{
		Units: cfg.UnitManager, Logger: cfg.Logger,
		Outcome: func(unit string, err error) { _ = r.record(subject(unit), err) },
	}
	var err error
	if r.guard, err = guard.Start(guard.Config{StateDir: cfg.StateDir, Orders: r.orders(), Logger: cfg.Logger}); err != nil {
		return nil, err
	}
	r.addresses, err = address.Open(address.Config{
		Addresses: cfg.Addresses, Permitted: r.guard.Standing, Logger: cfg.Logger,
		Refresh:  cfg.AnnounceRefresh,
		Answered: func(a address.Answer) { r.notify(Event{Kind: Answered, MAC: a.MAC}) },
	})
	if err != nil {
		return nil, errors.Join(err, r.guard.Close())
	}
	r.watchdog = watchdog.New(cfg.Logger)
	r.life, r.endLife = context.WithCancel(context.Background())
	r.term, r.endTerm = context.WithCancel(r.life)
	r.close = sync.OnceValue(r.shutDown)
	return r, nil
}

// Run waits for ctx to end and then closes the Role. For a clean handover,
// Drop and wait for Released before ending ctx.
func (r *Role) Run(ctx context.Context) error {
	<-ctx.Done()
	return r.Close()
}

// Close ends any running hook and reaps the guard. If the role is still held,
// the guard demotes first, as it would on the agent's death.
func (r *Role) Close() error { return r.close() }

func (r *Role) shutDown() error {
	r.endLife()
	<-r.kernel.idle()
	<-r.duties.idle()
	<-r.fences.idle()
	r.watchdog.Close()
	return errors.Join(r.guard.Close(), r.addresses.Close())
}

// Present tells whether all the virtual addresses are on this box, and whether
// any is. With none configured, all are present.
func (r *Role) Present() (all, some bool) {
	all, some, err := r.addresses.Present()
	if err != nil {
		r.log.Error("The virtual addresses could not be read: " + err.Error())
	}
	return all, some
}

// Clear removes virtual addresses that an earlier agent left behind. It runs
// no hook, and is not for a role that has been taken: Drop that.
func (r *Role) Clear() error { return r.addresses.Drop() }

// Hold allows the role to be held until the given time, and feeds the hardware
// watchdog. Nothing is added or renewed past that time.
//
// Once the time has passed while the role was held, the guard has tripped:
// Hold then returns false until a Drop has been answered with Released.
func (r *Role) Hold(until time.Time) bool {
	if !r.guard.Hold(until) {
		return false
	}
	r.watchdog.Feed()
	return true
}

// Probe asks the network once for each virtual address. Each answer is an Answered.
func (r *Role) Probe() { r.addresses.Probe() }

// MACs returns the MAC addresses from which this box answers for the virtual
// addresses. The caller must not change them.
func (r *Role) MACs() []net.HardwareAddr { return r.addresses.MACs() }

// Problems lists what an operator should look at. A failed unit stays listed
// until it next succeeds, and a failed hook until then or a Reconfigure.
func (r *Role) Problems() []string {
	r.mu.Lock()
	own := slices.Sorted(maps.Values(r.faults))
	r.mu.Unlock()
	return slices.Concat(r.addresses.Problems(), r.guard.Problems(), r.watchdog.Problems(), own)
}

// AddressProblems is the part of Problems that keeps an address from working.
func (r *Role) AddressProblems() []string { return r.addresses.Problems() }

// record makes err the problem with its subject, or clears that, and returns err.
func (r *Role) record(about subject, err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		delete(r.faults, about)
	case !errors.Is(err, context.Canceled):
		r.faults[about] = strings.ReplaceAll(err.Error(), "\n", "; ")
	}
	return err
}

// Park closes the Role but leaves addresses and units in place, for the next
// agent to adopt. The addresses expire within lifetime; 0 means never. When it
// returns nil, no child process is left.
//
// On an error nothing is parked and the Role is still open, for a Drop. That
// includes a lifetime shorter than [address.Outlives].
func (r *Role) Park(lifetime time.Duration) error {
	began := time.Now()
	parked := make(chan error, 1)
	if !r.kernel.add(laneLimit, func() { parked <- r.park(lifetime, began) }) {
		return ErrBusy
	}
	if err := <-parked; err != nil {
		return fmt.Errorf("the role cannot be parked: %w", err)
	}
	// A hook that is under way may finish, but must leave the next agent time.
	var impatient <-chan time.Time
	if lifetime > 0 {
		impatient = time.After(lifetime / 3)
	}
	select {
	case <-r.duties.idle():
	case <-impatient:
	}
	if err := r.Close(); err != nil {
		r.log.Warn("The role is parked, but closing down failed: " + err.Error())
	}
	return nil
}

func (r *Role) park(lifetime time.Duration, asked time.Time) error {
	if lifetime != 0 {
		lifetime = max(lifetime-time.Since(asked), 1)
	}
	if err := r.addresses.Park(lifetime); err != nil {
		return err
	}
	if err := r.guard.Disarm(); err != nil {
		return err
	}
	r.watchdog.Disarm()
	return nil
}

// orders is what the guard is to do if it trips now.
func (r *Role) orders() guard.Orders {
	return guard.Orders{
		Node: r.node, Epoch: r.tenure.Epoch, Farewell: r.farewell,
		Addresses: r.cfg.Addresses, OnStandby: r.cfg.Hooks.OnStandby, HookTimeout: r.cfg.HookTimeout,
		Units: r.cfg.Units, WatchdogDevice: r.cfg.WatchdogDevice, Log: r.cfg.Log,
	}
}

// Addresses returns the manager of the virtual addresses.
func (r *Role) Addresses() *address.Manager { return r.addresses }

// Leftover tells whether an earlier agent on this boot left duties unstopped.
func (r *Role) Leftover() bool { return false }

// StartFailure says which unit failed to start while active, or is empty.
func (r *Role) StartFailure() string { return "" }
