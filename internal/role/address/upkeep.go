package address

import (
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// eventPause bounds the work that a flapping link, or a program that
	// keeps removing our address, can cause. The first event is never delayed.
	eventPause = 20 * time.Millisecond
	// reviewEvery is how often we look for what no event tells us: a changed
	// sysctl, or someone else's copy of a virtual address.
	reviewEvery = 2 * time.Second
	// reviewOccupiedEvery replaces it while we wait for another program to let go,
	// since clients go unanswered from then on. Its address may be on any link.
	reviewOccupiedEvery = 50 * time.Millisecond
)

// changes collects the events that followChanges has not yet acted on.
type changes struct {
	wake chan struct{}

	mu    sync.Mutex
	links map[string]bool // the interfaces, and whether each was switched off
}

func (c *changes) raise() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *changes) takeLinks() map[string]bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	links := c.links
	c.links = map[string]bool{}
	return links
}

// LinkChanged says that something has happened to an interface: a new MAC,
// carrier, a bond that uses another port, or anything else. switchedOff says
// that it was administratively down or absent, however briefly. Interfaces
// without a virtual address are ignored. It never blocks.
func (m *Manager) LinkChanged(name string, switchedOff bool) {
	if !slices.ContainsFunc(m.view.Load().places, func(p place) bool { return p.Interface == name }) {
		return
	}
	m.changes.mu.Lock()
	m.changes.links[name] = m.changes.links[name] || switchedOff
	m.changes.mu.Unlock()
	m.changes.raise()
}

// readDeletions takes each deleted address, and each overrun of the socket, as
// a hint to look at ours.
func (m *Manager) readDeletions() {
	buffer := make([]byte, receiveSize)
	for {
		if _, _, err := m.events.receive(buffer); err != nil && !isTransient(err) {
			m.readerEnded(err)
			return
		}
		m.changes.raise()
	}
}

// followChanges acts on link events and deleted addresses until the manager is closed.
func (m *Manager) followChanges() {
	for range m.changes.wake {
		links := m.changes.takeLinks()
		if m.locked(func() error { m.react(links); return nil }) != nil {
			return
		}
		time.Sleep(eventPause)
	}
}

// react repairs the addresses, and announces those whose link had an event.
func (m *Manager) react(links map[string]bool) {
	m.readLinks()
	if !m.holding {
		return
	}
	for i := range m.places {
		p := &m.places[i]
		if switchedOff, changed := links[p.Interface]; changed {
			p.news, p.interrupted = true, p.interrupted || switchedOff
		}
	}
	m.renew()
}

// schedule sets the timer for the earliest of the review, the renewal and the
// next announcement.
func (m *Manager) schedule() {
	if m.closed || len(m.places) == 0 {
		m.timer.Stop()
		return
	}
	due := m.nextReview
	if m.holding && m.nextRenewal.Before(due) {
		due = m.nextRenewal
	}
	for _, a := range m.announcers {
		if at, ok := a.due(m.refresh); ok && at.Before(due) {
			due = at
		}
	}
	m.timer.Reset(time.Until(due))
}

func (m *Manager) tick() {
	// The only error is that the manager has been closed.
	_ = m.locked(func() error {
		now := time.Now()
		if !now.Before(m.nextReview) {
			m.review()
		}
		if m.holding && !now.Before(m.nextRenewal) {
			m.renew()
		}
		m.announceRepeats()
		return nil
	})
}

// review reads the links' settings and the box's addresses. A standby does so
// too: it must know beforehand whether it could hold the addresses, and how to
// add them.
func (m *Manager) review() {
	m.nextReview = time.Now().Add(reviewEvery)
	m.readLinks()
	found := m.kernel.newListing()
	for i := range m.places {
		p := &m.places[i]
		errMacvlan := found.locate(p)
		everywhere, errAll := found.everywhere(*p)
		onLink, errLink := found.on(p.bare())
		if errAll != nil || errLink != nil {
			continue // A failed read is no news.
		}
		p.clash = clashOf(*p, everywhere)
		if p.occupied = p.occupied && p.clash != nil; p.occupied {
			m.nextReview = time.Now().Add(reviewOccupiedEvery)
		}
		if isTaken(errMacvlan) {
			p.clash = errMacvlan
		}
		p.routing, p.subnetElsewhere = routingFor(*p, onLink), ownSubnetElsewhere(*p, everywhere)
	}
}

func (m *Manager) readerEnded(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.log.Error("A socket that watches the virtual addresses has failed; restart the agent: " + err.Error())
	}
}

// readLinks brings the cached links up to date, reading each interface once.
func (m *Manager) readLinks() {
	type reading struct {
		link link
		err  error
	}
	read := map[string]reading{}
	for i := range m.places {
		p := &m.places[i]
		r, known := read[p.Interface]
		if !known {
			r.link, r.err = m.kernel.readLink(p.Interface)
		}
		p.warning = nil
		if r.err != nil && !errors.Is(r.err, errAbsent) {
			p.warning = r.err // A failed read is no news of the link.
		} else {
			if p.Prefix.Addr().Is4() && !p.hasMAC() && r.link.index != 0 && !r.link.promotes {
				p.warning = m.kernel.promoteSecondaries(r.link)
				r.link.promotes = p.warning == nil
			}
			m.setLink(p, r.link)
		}
		read[p.Interface] = r
	}
	m.watchDeletions()
}

// setLink records a new reading of p's link, and what it means for a held address.
func (m *Manager) setLink(p *place, l link) {
	if m.holding && !p.justListed {
		if l.index != p.link.index {
			// The old link, if it was only renamed, still has the address.
			p.warning = errors.Join(p.warning, m.kernel.vacate([]place{*p}, nil))
			p.holdState = holdState{}
		}
		p.news = p.news || !l.carrier || !slices.Equal(l.mac, p.link.mac)
		p.interrupted = p.interrupted || !l.up
	}
	p.link = l
}

// watchDeletions points the event filter at the links. A deletion that it
// misses meanwhile is found by the next renewal.
func (m *Manager) watchDeletions() {
	var indexes []int
	for _, p := range m.places {
		if index := p.home().index; index != 0 && !slices.Contains(indexes, index) {
			indexes = append(indexes, index)
		}
	}
	if slices.Equal(indexes, m.watched) {
		return
	}
	if err := m.events.filter(deletions(indexes)); err != nil {
		m.log.Error("The removal of a virtual address will be noticed only at its renewal: " + err.Error())
	}
	m.watched = indexes
}
