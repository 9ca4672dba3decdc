package address

import (
	"errors"
	"slices"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// The methods here go on from what an earlier agent had, perhaps under another configuration.

// RemoveStrays removes those of an earlier agent's addresses that the configuration
// no longer has in that place, and reports whether it found any. port is that agent's.
func (m *Manager) RemoveStrays(earlier []Virtual, port uint16) (found bool, err error) {
	err = m.locked(func() error {
		// A macvlan is known by the port, so under another it has to be made anew.
		staying := slices.DeleteFunc(slices.Clone(m.places), func(p place) bool { return p.hasMAC() && port != m.port })
		strays, err := m.kernel.placesOf(slices.DeleteFunc(slices.Clone(earlier), func(v Virtual) bool {
			return slices.ContainsFunc(staying, func(p place) bool { return p.Virtual == v })
		}), port)
		// A new label, or another name for the interface, is no move.
		strays = slices.DeleteFunc(strays, func(s place) bool {
			return slices.ContainsFunc(staying, func(p place) bool {
				return p.Prefix == s.Prefix && p.link.index == s.link.index && p.Macvlan() == s.Macvlan()
			})
		})
		if len(strays) == 0 {
			return err
		}
		listed := m.kernel.newListing()
		for _, p := range strays {
			_ = listed.locate(&p) // vacate meets the same errors.
			entries, _ := listed.on(p)
			if slices.ContainsFunc(entries, func(e ifaddr.Entry) bool { return e.Prefix == p.Prefix && e.Ours() }) {
				found = true
				m.log.Info("Virtual address "+p.String()+" is no longer configured, and is being removed.", "interface", p.Interface)
			}
		}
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
		for i := range m.places {
			m.places[i].expected = slices.ContainsFunc(parked, m.places[i].sameIP)
		}
		return nil
	})
}

func (v Virtual) sameIP(other Virtual) bool { return v.Prefix.Addr() == other.Prefix.Addr() }
