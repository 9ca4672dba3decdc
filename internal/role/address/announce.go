package address

import (
	"slices"
	"time"
)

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

func (m *Manager) announcerOf(p *place) *announcer {
	a := m.announcers[p.segment()]
	if a == nil {
		a = &announcer{budget: m.layout.Load().groups[p.segment()].questioner.budget}
		m.announcers[p.segment()] = a
	}
	return a
}

func (m *Manager) announce(p *place) {
	m.send(p.packets, p.Virtual, p.home(), announcement)
}

// announceAtOnce announces those of the addresses whose last request succeeded,
// whatever the pace, and plans their repeats.
func (m *Manager) announceAtOnce(places []*place) {
	var last *announcer
	for _, p := range places {
		if p.outcome != nil {
			continue
		}
		m.announce(p)
		a, now := m.announcerOf(p), time.Now()
		if a.sent(now); a != last {
			a.restart(now)
		}
		last = a
	}
}

// announceNews announces the addresses that were repaired or whose link has
// changed: at once if a burst is allowed, and else at the pace of repeats.
func (m *Manager) announceNews() {
	now, bursts := time.Now(), map[*announcer]bool{}
	var burst []*place
	for _, p := range m.places {
		// Without carrier nobody would hear it, so the news keeps.
		if !p.news || !p.held || !p.link.carrier {
			continue
		}
		p.news = false
		a := m.announcerOf(p)
		if _, decided := bursts[a]; !decided {
			bursts[a] = a.mayBurst(now)
		}
		if bursts[a] {
			burst = append(burst, p)
		} else {
			a.restart(now)
			a.request(now)
		}
	}
	for batch := range slices.Chunk(burst, batchSize) {
		if m.permitted() {
			m.announceAtOnce(batch)
		}
	}
	m.announceRepeats()
}

// announceRepeats sends the repeats that are due.
func (m *Manager) announceRepeats() {
	now, groups := time.Now(), m.layout.Load().groups
	for s, a := range m.announcers {
		if groups[s] == nil {
			delete(m.announcers, s) // The link has gone, or its addresses have.
			continue
		}
		places := groups[s].places
		for i, ok := a.next(now, len(places), m.refresh); ok; i, ok = a.next(now, len(places), m.refresh) {
			if places[i].held && m.permitted() {
				m.announce(places[i])
			}
		}
	}
}
