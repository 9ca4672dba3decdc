package address

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/internal/sys/rawfd"
)

// Config describes a [Manager].
type Config struct {
	Addresses []Virtual
	// Port is the cluster's. It tells this agent's virtual MACs from another's on the box.
	Port uint16
	// Permitted is asked before and after each batch of additions or renewals. Once
	// it says no, the addresses are dropped. It must not block.
	Permitted func() bool
	// Leeway, if set, returns how long permission has still to run. It must not block.
	Leeway func() time.Duration
	// Refresh is the time between announcements once the minute of repeats
	// after a change is over. Zero means never.
	Refresh time.Duration
	// Answered is told of each other host that answers a probe. It must not block.
	Answered func(Answer)
	// Repaired, if set, is told that a held address is back after a gap, in which
	// the kernel has dropped the routes through it. It must not block.
	Repaired func(Virtual)
	Logger   *slog.Logger
}

// Manager looks after a box's virtual addresses. Its methods may be called
// concurrently, and wait for the kernel unless they say otherwise.
type Manager struct {
	port      uint16
	permitted func() bool
	leeway    func() time.Duration
	answered  func(Answer)
	repaired  func(Virtual)
	onChange  atomic.Pointer[func()]
	log       *slog.Logger
	capable   bool // the process may change addresses
	events    *filtered
	eventsFD  int // for use under mu, while the manager is not closed
	layout    atomic.Pointer[layout]
	readers   sync.WaitGroup
	view      atomic.Pointer[view]
	changes   changes
	probing   probing
	ownMACs   ownMACs

	mu                      sync.Mutex
	kernel                  *Kernel
	packets                 map[*family]*filtered
	places                  []*place
	byPrefix                map[netip.Prefix][]*place
	watched                 []int // the links that the event filter passes
	deaf                    bool  // the event filter could not be set
	lookDue                 bool  // the next renewal is to list the addresses
	holding                 bool
	closed                  bool
	announcers              map[segment]*announcer // empty unless holding
	refresh                 time.Duration
	timer                   *time.Timer
	nextRenewal, nextReview time.Time
}

// place is a virtual address with what is known of where it goes.
type place struct {
	Virtual
	port            uint16 // see Config.Port
	link            link
	macvlan         link // with a virtual MAC, as last seen; see home
	packets         *filtered
	routing         routing
	subnetElsewhere bool  // see ownSubnetElsewhere
	clash           error // someone else has the address on this box
	occupied        bool  // someone else has had it ever since the manager was opened
	warning         error // a fault that does not keep the address from working
	holdState
}

// holdState is what is known of an address only between Take and Drop or Park.
type holdState struct {
	outcome        error // of the last request
	unbroken       bool  // held, and known not to have been deleted since
	deleted        bool  // held, and known to have been
	primary        bool  // at the last look; see isPrimary
	held           bool  // the last addition or renewal succeeded
	refusal        error // why the kernel last refused the address or its route
	inactive       error // why the kernel does not use the address that it has
	tag            tag   // of its macvlan, in case someone deletes that
	macvlanWarning error // a fault of its macvlan that does not keep it from working
	justListed     bool  // a reload has added it, so its first addition is no repair
	expected       bool  // see Manager.Expect
	tentativeSince time.Time
	news           bool // it is to be announced, after a repair or a change of its link
	interrupted    bool // routes through it were lost, and Config.Repaired has not been told
}

// Open opens the sockets, in the calling thread's network namespace. It adds
// no address, and removes only virtual MACs that an earlier configuration left.
// The caller passes link events on to [Manager.LinkChanged].
func Open(cfg Config) (*Manager, error) {
	kernel, err := OpenKernel()
	if err != nil {
		return nil, err
	}
	second, err := OpenKernel()
	if err != nil {
		return nil, errors.Join(err, kernel.Close())
	}
	events, err := openEvents()
	if err != nil {
		return nil, errors.Join(err, kernel.Close(), second.Close())
	}
	m := &Manager{
		port: cfg.Port, permitted: cfg.Permitted, leeway: cfg.Leeway, answered: cfg.Answered, repaired: cfg.Repaired, refresh: cfg.Refresh,
		log: cfg.Logger.With("event", "role"), capable: mayChangeAddresses(),
		kernel: kernel, events: events, ownMACs: ownMACs{kernel: second},
		changes: changes{wake: make(chan struct{}, 1), links: map[string]bool{}},
		packets: map[*family]*filtered{}, announcers: map[segment]*announcer{},
	}
	m.view.Store(&view{})
	m.layout.Store(&layout{})
	m.timer = time.AfterFunc(reviewEvery, m.tick)
	err = rawfd.Now(events.conn, func(fd int) error { m.eventsFD = fd; return nil })
	if err == nil {
		err = m.Reconfigure(cfg.Addresses)
	}
	if err != nil {
		return nil, errors.Join(err, m.Close())
	}
	if err := m.locked(m.removeUnlisted); err != nil {
		m.log.Error("A virtual MAC that is no longer configured may still be there: " + err.Error())
	}
	m.readers.Go(m.readDeletions)
	m.readers.Go(m.followChanges)
	return m, nil
}

// Close stops all renewal and closes the sockets. It removes no address.
func (m *Manager) Close() error {
	err := m.locked(func() error {
		m.closed, m.holding = true, false
		failures := []error{m.events.conn.Close(), m.kernel.Close(), m.ownMACs.close()}
		for _, s := range m.packets {
			failures = append(failures, s.conn.Close())
		}
		return errors.Join(failures...)
	})
	m.changes.raise()
	m.readers.Wait()
	return err
}

// Present tells whether all the addresses are on their interfaces, and whether
// any is. Only those that regent added count. Of no addresses, all are present.
func (m *Manager) Present() (all, some bool, err error) {
	all = true
	err = m.locked(func() error {
		listed := m.newListing()
		for _, p := range m.places {
			if err := listed.locate(p); err != nil && !isTaken(err) {
				return fmt.Errorf("looking for %s: %w", p, err)
			}
			t, err := listed.on(p, p.homeIndex())
			if err != nil {
				return fmt.Errorf("looking for %s: %w", p, err)
			}
			e, position := t.find(p)
			found := position >= 0 && e.Ours()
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
		m.planRenewal()
		if err := m.take(); err != nil {
			return err
		}
		var refusals faults
		for _, p := range m.places {
			refusals.note("adding", p, p.refusal)
		}
		if refusals.count > 0 && refusals.count == len(m.places) {
			return errors.Join(refusals.err(), m.drop())
		}
		m.reportRepairs()
		return nil
	})
}

// Drop removes the addresses, whether they are held or left over. It leaves
// one that someone else added, on whichever link, and then returns [ErrLeftAlone],
// unless that is what [Manager.Occupied] tells of.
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
		m.renew(m.newListing()) // It finds any address that is no longer ours.
		if !m.holding {
			return ErrLapsed
		}
		var failed faults
		err = m.inBatches(m.places, func(p *place) {
			if p.held {
				m.kernel.batch.set(p, parked(lifetime))
			}
		}, func(batch []*place) {
			for _, p := range batch {
				failed.note("parking", p, p.outcome)
			}
		})
		if err := errors.Join(err, failed.err()); err != nil {
			return err
		}
		m.stopHolding()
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
		m.noteDeletions()
		old, unlisted := m.places, make(map[Virtual]*place, len(m.places))
		for _, p := range old {
			unlisted[p.Virtual] = p
		}
		m.places, m.byPrefix = make([]*place, len(addresses)), make(map[netip.Prefix][]*place, len(addresses))
		for i, v := range addresses {
			p := unlisted[v]
			if p == nil {
				p = &place{Virtual: v, port: m.port, packets: m.packets[familyOf(v.Prefix.Addr())], holdState: holdState{justListed: m.holding}}
				p.occupied = m.nextReview.IsZero() // The first review clears it, unless it is true.
			}
			delete(unlisted, v)
			m.places[i], m.byPrefix[v.Prefix] = p, append(m.byPrefix[v.Prefix], p)
		}
		m.review()
		m.layOut()
		if !m.holding {
			return nil
		}
		old = slices.DeleteFunc(old, func(p *place) bool { return unlisted[p.Virtual] != p })
		leaving := map[netip.Addr]bool{}
		for _, p := range old {
			leaving[p.Prefix.Addr()] = true
		}
		for _, p := range m.places {
			// One that stays with other settings loses the routes through it, too.
			p.interrupted = p.interrupted || p.justListed && leaving[p.Prefix.Addr()]
		}
		err := m.kernel.vacate(old, m.places)
		m.renew(m.newListing())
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
