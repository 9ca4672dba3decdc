package address

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Config describes a [Manager].
type Config struct {
	Addresses []Virtual
	// Permitted is asked before and after each addition or renewal. Once it
	// says no, the addresses are dropped. It must not block.
	Permitted func() bool
	// Answered is told who answered a probe. It must not block.
	Answered func(net.HardwareAddr)
	// Repaired, if set, is told that a held address is back after a gap, in which
	// the kernel has dropped the routes through it. It must not block.
	Repaired func(Virtual)
	Logger   *slog.Logger
}

// Manager looks after a box's virtual addresses. Its methods may be called
// concurrently, and wait for the kernel unless they say otherwise.
type Manager struct {
	permitted func() bool
	answered  func(net.HardwareAddr)
	log       *slog.Logger
	events    *filtered
	readers   sync.WaitGroup
	view      atomic.Pointer[view]
	probed    atomic.Pointer[time.Time]

	mu      sync.Mutex
	kernel  *Kernel
	packets map[*family]*filtered
	places  []place
	watched []int // the links that the event filter passes
	holding bool
	closed  bool
	repeats []time.Time // when the announcement is still to be repeated
	timer   *time.Timer
	due     time.Time // when the timer fires; zero while it is stopped
}

// place is a virtual address with what is known of where it goes.
type place struct {
	Virtual
	link      link
	packets   *filtered
	linkFault error // why the interface is not fit for the address
	refusal   error // why the kernel last refused the address
}

// view is an unchanging copy of the state, for callers that must not wait.
type view struct {
	places   []place
	macs     []net.HardwareAddr
	problems []string
}

// Open opens the sockets, in the calling thread's network namespace, and
// starts to follow the interfaces. It neither adds nor removes an address.
func Open(cfg Config) (*Manager, error) {
	kernel, err := OpenKernel()
	if err != nil {
		return nil, err
	}
	events, err := openEvents()
	if err != nil {
		return nil, errors.Join(err, kernel.Close())
	}
	m := &Manager{
		permitted: cfg.Permitted, answered: cfg.Answered, log: cfg.Logger.With("event", "role"),
		kernel: kernel, events: events, packets: map[*family]*filtered{},
	}
	m.view.Store(&view{})
	if err := m.Reconfigure(cfg.Addresses); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	m.readers.Go(m.readEvents)
	return m, nil
}

// Close stops all renewal and closes the sockets. It removes no address.
func (m *Manager) Close() error {
	err := m.locked(func() error {
		m.closed, m.holding = true, false
		failures := []error{m.events.conn.Close(), m.kernel.Close()}
		for _, s := range m.packets {
			failures = append(failures, s.conn.Close())
		}
		return errors.Join(failures...)
	})
	m.readers.Wait()
	return err
}

// Problems says what keeps an address from working. It never blocks.
func (m *Manager) Problems() []string { return slices.Clone(m.view.Load().problems) }

// Present tells whether all the addresses are on their interfaces, and whether
// any is. Of no addresses, all are present.
func (m *Manager) Present() (all, some bool, err error) {
	all = true
	err = m.locked(func() error {
		for _, p := range m.places {
			var found bool
			if p.link.index != 0 {
				var err error
				if found, err = m.kernel.has(p.Prefix, p.link); err != nil {
					return fmt.Errorf("looking for %s: %w", p, err)
				}
			}
			all, some = all && found, some || found
		}
		return nil
	})
	return all && err == nil, some, err
}

// Take adds and announces the addresses, and keeps them until Drop or Park.
// One that is already there stays without a gap.
//
// An address that cannot be added yet is a problem, and is added as soon as it
// can be. Take fails, and holds nothing, only when it is not permitted or the
// kernel refuses every address.
func (m *Manager) Take() error {
	return m.locked(func() error {
		m.holding = true
		var refusals []error
		for i := range m.places {
			p := &m.places[i]
			if err := m.place(p); err != nil {
				return err
			}
			if p.refusal != nil {
				refusals = append(refusals, fmt.Errorf("adding %s: %w", p, p.refusal))
			}
		}
		if len(refusals) > 0 && len(refusals) == len(m.places) {
			m.holding = false
			return errors.Join(refusals...)
		}
		m.repeatAnnouncement()
		return nil
	})
}

// Announce announces held addresses again, now and a few times after.
func (m *Manager) Announce() error {
	return m.locked(func() error {
		m.announce()
		m.repeatAnnouncement()
		return nil
	})
}

// Drop removes the addresses, whether they are held or left over.
func (m *Manager) Drop() error { return m.locked(m.drop) }

// Park stops renewing held addresses, and leaves them to expire no later than
// limit from now; zero means never. After [ErrTooShort] they are still held.
func (m *Manager) Park(limit time.Duration) error {
	return m.locked(func() error {
		if !m.holding {
			return nil
		}
		lifetime, err := parkedLifetime(limit)
		if err != nil {
			return err
		}
		for _, p := range m.places {
			if p.link.index == 0 || p.refusal != nil {
				continue
			}
			if err := m.whilePermitted(func() error { return m.kernel.set(p.Prefix, p.link, lifetime) }); err != nil {
				return fmt.Errorf("parking %s: %w", p, err)
			}
		}
		m.holding = false
		return nil
	})
}

// Reconfigure changes the set of addresses. While they are held, those that
// left the set are removed, new ones are added, and the rest are not touched.
func (m *Manager) Reconfigure(addresses []Virtual) error {
	return m.locked(func() error {
		if err := m.listenFor(addresses); err != nil {
			return err
		}
		old := m.places
		m.places = make([]place, len(addresses))
		for i, v := range addresses {
			m.places[i] = place{Virtual: v, packets: m.packets[familyOf(v.Prefix.Addr())]}
			if at := slices.IndexFunc(old, func(p place) bool { return p.Virtual == v }); at >= 0 {
				m.places[i] = old[at]
				old = slices.Delete(old, at, at+1)
			}
		}
		m.readLinks()
		if !m.holding {
			return nil
		}
		err := m.vacate(old, m.places)
		m.renew()
		return err
	})
}

// locked runs f with the state to itself, then publishes the state and sets
// the timer for whatever is due next.
func (m *Manager) locked(f func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return net.ErrClosed
	}
	err := f()
	m.publish()
	m.schedule()
	return err
}

func (m *Manager) publish() {
	next := &view{places: slices.Clone(m.places)}
	for _, p := range m.places {
		if p.link.mac != nil && !slices.ContainsFunc(next.macs, func(mac net.HardwareAddr) bool { return slices.Equal(mac, p.link.mac) }) {
			next.macs = append(next.macs, p.link.mac)
		}
		for _, fault := range []error{p.linkFault, p.refusal} {
			if fault != nil {
				next.problems = append(next.problems, fmt.Sprintf("virtual address %s: %v", p, fault))
			}
		}
	}
	previous := m.view.Swap(next)
	for _, problem := range next.problems {
		if !slices.Contains(previous.problems, problem) {
			m.log.Warn("There is a problem with " + problem)
		}
	}
}
