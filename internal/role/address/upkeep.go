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

	mu      sync.Mutex
	links   map[string]bool // the interfaces, and whether each was switched off
	deleted []onLink
	missed  bool // there may have been more deletions
	buffer  [receiveSize]byte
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
	if !m.layout.Load().interfaces[name] {
		return
	}
	m.changes.mu.Lock()
	m.changes.links[name] = m.changes.links[name] || switchedOff
	m.changes.mu.Unlock()
	m.changes.raise()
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
	m.noteDeletions()
	if !m.holding && len(links) == 0 {
		return // Addresses have gone, as they do in a release.
	}
	m.readLinks()
	if !m.holding {
		return
	}
	for _, p := range m.places {
		if switchedOff, changed := links[p.Interface]; changed {
			p.news, p.interrupted = true, p.interrupted || switchedOff
		}
	}
	m.renew(m.newListing())
}

// schedule sets the timer for the next announcement, or the next renewal if that
// is earlier. A review waits for a renewal, if there are any, to save a wake-up.
func (m *Manager) schedule() {
	if m.closed || len(m.places) == 0 {
		m.timer.Stop()
		return
	}
	due := m.nextReview
	if m.holding {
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
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	now := time.Now()
	switch {
	case m.holding && now.Before(m.nextRenewal):
	case !now.Before(m.nextReview):
		m.renew(m.review())
		m.publish()
	case m.holding && !m.prolong():
		m.renew(m.newListing())
		m.publish()
	}
	m.announceRepeats()
	m.schedule()
}

// review reads the links' settings and the box's addresses. A standby does so
// too: it must know beforehand whether it could hold the addresses, and how to
// add them. It returns its lists, for a renewal to use.
func (m *Manager) review() listing {
	m.nextReview = time.Now().Add(reviewEvery)
	m.readLinks()
	found := m.newListing()
	for _, p := range m.places {
		errMacvlan := found.locate(p)
		everywhere, err := found.everywhere(p)
		if err != nil {
			continue // A failed read is no news.
		}
		p.clash = nil
		if e, clashes := everywhere.clash(p); clashes {
			p.clash = clashError(e.Prefix)
		}
		if p.occupied = p.occupied && p.clash != nil; p.occupied {
			m.nextReview = time.Now().Add(reviewOccupiedEvery)
		}
		if isTaken(errMacvlan) {
			p.clash = errMacvlan
		}
		p.routing, p.subnetElsewhere = routingFor(p, everywhere), everywhere.ownSubnetElsewhere(p)
	}
	clear(found.macvlans) // They were only located.
	return found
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
	var moved, left []*place
	var changed bool
	for _, p := range m.places {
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
			changed = changed || r.link.index != p.link.index || !slices.Equal(r.link.mac, p.link.mac)
			if m.holding && !p.justListed && r.link.index != p.link.index {
				moved, left = append(moved, p), append(left, new(*p))
				p.holdState = holdState{}
			}
			m.setLink(p, r.link)
		}
		read[p.Interface] = r
	}
	// The old link, if it was only renamed, still has the addresses.
	if err := m.kernel.vacate(left, nil); err != nil {
		moved[0].warning = errors.Join(moved[0].warning, err)
	}
	if changed {
		m.layOut()
	}
	m.watchDeletions()
}

// setLink records a new reading of p's link, and what it means for a held address.
func (m *Manager) setLink(p *place, l link) {
	if m.holding && !p.justListed {
		p.news = p.news || !l.carrier || !slices.Equal(l.mac, p.link.mac)
		p.interrupted = p.interrupted || !l.up
	}
	p.link = l
}
