package address

import (
	"errors"
	"log/slog"
	"net/netip"
	"slices"
)

// The methods here go on from what an earlier agent had, perhaps under another configuration.

// RemoveStrays removes those of an earlier agent's addresses that the configuration
// no longer has in that place, and reports whether it found any. port is that agent's.
func (m *Manager) RemoveStrays(earlier []Virtual, port uint16) (found bool, err error) {
	err = m.locked(func() error {
		// A macvlan is known by the port, so under another it has to be made anew.
		staying := slices.DeleteFunc(slices.Clone(m.places), func(p *place) bool { return p.hasMAC() && port != m.port })
		stays := func(v Virtual, same func(*place) bool) bool {
			return (!v.hasMAC() || port == m.port) && slices.ContainsFunc(m.byPrefix[v.Prefix], same)
		}
		strays, err := m.kernel.placesOf(slices.DeleteFunc(slices.Clone(earlier), func(v Virtual) bool {
			return stays(v, func(p *place) bool { return p.Virtual == v })
		}), port)
		// A new label, or another name for the interface, is no move.
		strays = slices.DeleteFunc(strays, func(s *place) bool {
			return stays(s.Virtual, func(p *place) bool { return p.link.index == s.link.index && p.macvlanKey() == s.macvlanKey() })
		})
		if len(strays) == 0 {
			return err
		}
		listed := m.kernel.newListing()
		var present []*place
		for _, p := range strays {
			_ = listed.locate(p) // vacate meets the same errors.
			t, _ := listed.on(p, p.homeIndex())
			if e, _ := t.find(p); e.Prefix == p.Prefix && e.Ours() {
				found, present = true, append(present, p)
			}
		}
		m.tell(slog.LevelInfo, present, "is no longer configured, and is being removed.")
		err = errors.Join(err, m.kernel.vacate(strays, staying))
		m.review()
		return err
	})
	return found, err
}

// Expect says which addresses were parked. If the next Take has to add one of
// them again, wherever it now belongs, that is a repair.
func (m *Manager) Expect(parked []Virtual) error {
	return m.locked(func() error {
		expected := make(map[netip.Addr]bool, len(parked))
		for _, v := range parked {
			expected[v.Prefix.Addr()] = true
		}
		for _, p := range m.places {
			p.expected = expected[p.Prefix.Addr()]
		}
		return nil
	})
}
