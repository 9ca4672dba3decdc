package address

import "time"

// The methods here send the announcements that an [announcer] plans. All but
// the exported ones are called with the manager's lock held.

// Announce announces held addresses again, at the pace of repeats. Calling it
// often sends no faster than that.
func (m *Manager) Announce() error {
	return m.locked(func() error {
		for _, a := range m.announcers {
			a.request(time.Now())
		}
		m.announceRepeats()
		return nil
	})
}

// SetRefresh changes [Config.Refresh].
func (m *Manager) SetRefresh(refresh time.Duration) error {
	return m.locked(func() error {
		m.refresh = refresh
		return nil
	})
}

func (m *Manager) announcerOf(p place) *announcer {
	a := m.announcers[p.segment()]
	if a == nil {
		a = &announcer{}
		m.announcers[p.segment()] = a
	}
	return a
}

// announceAtOnce announces an address whatever the pace, and plans its repeats.
func (m *Manager) announceAtOnce(p place) {
	m.send(p, p.home(), announcement)
	a, now := m.announcerOf(p), time.Now()
	a.sent(now)
	a.restart(now)
}

// announceNews announces the addresses that were repaired or whose link has
// changed: at once if a burst is allowed, and else at the pace of repeats.
func (m *Manager) announceNews() {
	now, bursts := time.Now(), map[*announcer]bool{}
	for i := range m.places {
		p := &m.places[i]
		// Without carrier nobody would hear it, so the news keeps.
		if !p.news || !p.held || !p.link.carrier || !m.permitted() {
			continue
		}
		p.news = false
		a := m.announcerOf(*p)
		if _, decided := bursts[a]; !decided {
			bursts[a] = a.mayBurst(now)
		}
		if bursts[a] {
			m.announceAtOnce(*p)
		} else {
			a.restart(now)
			a.request(now)
		}
	}
	m.announceRepeats()
}

// announceRepeats sends the repeats that are due.
func (m *Manager) announceRepeats() {
	now, segments := time.Now(), m.segments()
	for s, a := range m.announcers {
		places := segments[s]
		if len(places) == 0 {
			delete(m.announcers, s) // The link has gone, or its addresses have.
			continue
		}
		for i, ok := a.next(now, len(places), m.refresh); ok; i, ok = a.next(now, len(places), m.refresh) {
			if places[i].held && m.permitted() {
				m.send(*places[i], places[i].home(), announcement)
			}
		}
	}
}

// segments groups the addresses, keeping the configured order.
func (m *Manager) segments() map[segment][]*place {
	segments := map[segment][]*place{}
	for i := range m.places {
		p := &m.places[i]
		segments[p.segment()] = append(segments[p.segment()], p)
	}
	return segments
}
