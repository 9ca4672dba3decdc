package route

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/wake"
)

// An IPv6 address is tentative for a moment after it was added, and cannot be
// a route's source until then. Take waits so long for it, in such steps.
const sourcePatience, sourcePoll = 100 * time.Millisecond, time.Millisecond

// grace is how long a route may fail before the box counts as unable to have it.
// The address that it needs may be about to be put back.
const grace = time.Second

// ErrLapsed says that the right to hold the routes has run out.
var ErrLapsed = errors.New("the deadline for holding the routes has passed")

// Settings are what a reload can change.
type Settings struct {
	Routes []Route
	// Stacked names, for an interface, those on top of it that carry its addresses
	// with a virtual MAC. A gateway in such an address's subnet may be found only there.
	Stacked map[string][]string
}

// Config describes a [Manager].
type Config struct {
	Settings
	Protocol Protocol
	StateDir string
	// Permitted is asked before and after each addition. Once it says no, the
	// routes are dropped. It must not block.
	Permitted func() bool
	Logger    *slog.Logger
}

// Manager looks after a box's routes. Its methods may be called concurrently,
// and wait for the kernel unless they say otherwise.
type Manager struct {
	mark      Protocol
	permitted func() bool
	log       *slog.Logger
	record    *record
	hint      wake.Signal
	workers   sync.WaitGroup
	view      atomic.Pointer[view]
	onChange  atomic.Pointer[func()]

	mu        sync.Mutex
	kernel    *Kernel
	deletions *deletions // nil until there has been a route
	timer     *time.Timer
	stacked   map[string][]string
	held      []held
	holding   bool
	closed    bool
}

// held is a route, with what is known of it between Take and Drop.
type held struct {
	Route
	present      bool
	wasPresent   bool // at some time, so adding it is a repair
	fault        error
	failingSince time.Time
	refused      bool // it has failed for longer than its grace
}

// Open opens the sockets, in the calling thread's network namespace. It removes
// what an earlier agent has left of routes that are no longer configured.
func Open(cfg Config) (*Manager, error) {
	kernel, err := OpenKernel()
	if err != nil {
		return nil, err
	}
	m := &Manager{mark: cfg.Protocol, permitted: cfg.Permitted, log: cfg.Logger.With("event", "role"), hint: wake.New(), kernel: kernel}
	m.view.Store(&view{})
	m.timer = time.AfterFunc(pollEvery, m.Wake)
	m.workers.Go(m.upkeep)
	if m.record, err = openRecord(cfg.StateDir, m.log); err == nil {
		err = m.removeUnlisted(cfg.Routes)
	}
	if err == nil {
		err = m.Reconfigure(cfg.Settings)
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Manager) removeUnlisted(routes []Route) error {
	last := m.record.found
	if last.Protocol != m.mark {
		routes = nil
	}
	return m.locked(func() error {
		if err := m.kernel.newPass(last.Protocol, routes).remove(without(last.Routes, routes)); err != nil {
			m.log.Error("A route that is no longer configured may still be there: " + err.Error())
		}
		return nil
	})
}

// Close stops all repair and closes the sockets. It removes no route.
func (m *Manager) Close() error {
	err := m.locked(func() error {
		m.closed, m.holding = true, false
		m.timer.Stop()
		return errors.Join(m.kernel.Close(), m.deletions.close())
	})
	m.Wake()
	m.workers.Wait()
	if m.record != nil {
		m.record.flush()
	}
	return err
}

// Take adds the routes, and keeps them until Drop or Park. One that is already
// there stays without a gap. One that cannot be added is tried again, and shows
// in [Manager.Refused]. Take fails only when it is not permitted.
func (m *Manager) Take() error {
	return m.locked(func() error {
		m.holding = true
		for limit := time.Now().Add(sourcePatience); ; time.Sleep(sourcePoll) {
			if err := m.ensure(); err != nil || !slices.ContainsFunc(m.held, held.awaitsSource) || time.Now().After(limit) {
				return err
			}
		}
	})
}

func (h held) awaitsSource() bool { return h.Source.Is6() && errors.Is(h.fault, unix.EINVAL) }

// Drop removes the routes, whether they are held or left over.
func (m *Manager) Drop() error { return m.locked(m.drop) }

func (m *Manager) drop() error {
	m.holding = false
	for i, h := range m.held {
		m.held[i] = held{Route: h.Route}
	}
	return m.kernel.Remove(m.routes(), m.mark)
}

// Park stops repairing the routes, and leaves them for the next agent.
func (m *Manager) Park() error {
	return m.locked(func() error {
		m.holding = false
		return nil
	})
}

// Reconfigure changes the set of routes. Those that left it are removed, new ones
// are added if the routes are held, and the rest are not touched. After an error
// nothing has been added, and what was to go is still in the set.
func (m *Manager) Reconfigure(s Settings) error {
	return m.locked(func() error {
		if len(s.Routes) > 0 && m.deletions == nil {
			d, err := openDeletions(m.mark)
			if err != nil {
				return err
			}
			m.deletions = d
			m.workers.Go(func() { d.read(m.Wake) })
		}
		if err := m.kernel.newPass(m.mark, s.Routes).remove(without(m.routes(), s.Routes)); err != nil {
			return err
		}
		m.record.set(recorded{m.mark, s.Routes})
		old := m.held
		m.stacked, m.held = s.Stacked, make([]held, len(s.Routes))
		for i, r := range s.Routes {
			m.held[i].Route = r
			if at := slices.IndexFunc(old, func(h held) bool { return h.Route == r }); at >= 0 {
				m.held[i] = old[at]
			}
		}
		m.repair()
		return nil
	})
}

// ensure adds each route that is missing. Those without a gateway go first,
// since the gateway of another may lie on one of them. Its only error is [ErrLapsed].
func (m *Manager) ensure() error {
	if len(m.held) == 0 {
		return nil
	}
	began := time.Now()
	p := m.kernel.newPass(m.mark, m.routes())
	for _, withGateway := range []bool{false, true} {
		for i := range m.held {
			h := &m.held[i]
			if h.Via.IsValid() != withGateway {
				continue
			}
			// The process may be frozen at any point, so permission is checked on both sides.
			if m.permitted() {
				added, err := p.ensure(h.Route, m.stacked[h.Interface])
				m.settle(h, added, err)
			}
			if !m.permitted() {
				return errors.Join(ErrLapsed, m.drop())
			}
		}
	}
	m.schedule(time.Since(began))
	return nil
}

func (m *Manager) settle(h *held, added bool, err error) {
	if added && h.wasPresent {
		m.log.Warn(fmt.Sprintf("Route %s was missing, and has been added.", h.Route))
	}
	h.present, h.wasPresent, h.fault = err == nil, h.wasPresent || err == nil, err
	if err == nil || h.lacksLink() {
		h.failingSince = time.Time{}
	} else {
		h.failingSince = cmp.Or(h.failingSince, time.Now())
	}
	h.refused = !h.failingSince.IsZero() && time.Since(h.failingSince) > grace
}

func (h held) inGrace() bool { return !h.failingSince.IsZero() && !h.refused }

func (h held) lacksLink() bool { return errors.Is(h.fault, errAbsent) || errors.Is(h.fault, errDown) }

func (m *Manager) routes() []Route {
	routes := make([]Route, len(m.held))
	for i, h := range m.held {
		routes[i] = h.Route
	}
	return routes
}

// locked runs f with the state to itself, and then publishes the state.
func (m *Manager) locked(f func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	err := f()
	m.publish()
	return err
}

func without(all, unwanted []Route) []Route {
	return slices.DeleteFunc(slices.Clone(all), func(r Route) bool { return slices.Contains(unwanted, r) })
}
