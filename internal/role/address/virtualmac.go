package address

import (
	"errors"
	"fmt"
	"slices"
)

// home returns the link that the address itself is on. With a virtual MAC that is
// the macvlan, or the zero link while there is none.
func (p place) home() link {
	if p.hasMAC() {
		return p.macvlan
	}
	return p.link
}

func (p *place) homeIndex() int {
	if p.hasMAC() {
		return p.macvlan.index
	}
	return p.link.index
}

// macvlanKey is equal for the addresses that share a macvlan, and zero without one.
type macvlanKey struct {
	mac   MAC
	below string
}

func (v Virtual) macvlanKey() macvlanKey {
	if !v.hasMAC() {
		return macvlanKey{}
	}
	return macvlanKey{v.MAC, v.Interface}
}

// bare returns p as it would be without its virtual MAC.
func (p place) bare() place {
	p.MAC, p.macvlan = MAC{}, link{}
	return p
}

// locate finds p's macvlan, if it is to have one. It changes nothing.
func (l listing) locate(p *place) error {
	if !p.hasMAC() {
		return nil
	}
	found, known := l.macvlans[p.macvlanKey()]
	if !known {
		found.link, found.err = l.kernel.findMacvlan(*p)
		l.macvlans[p.macvlanKey()] = found
	}
	if found.err == nil || isTaken(found.err) {
		p.macvlan = found.link
	}
	return found.err
}

// provide sees to it that p's macvlan, if it is to have one, is ready for the
// address. A listing is used either for this or for locate.
func (m *Manager) provide(p *place, l listing) error {
	if !p.hasMAC() {
		return nil
	}
	r, known := l.macvlans[p.macvlanKey()]
	if !known {
		r = m.kernel.raise(*p)
		l.macvlans[p.macvlanKey()] = r
	}
	if r.err != nil {
		return r.err
	}
	p.macvlan, p.macvlanWarning = r.link, r.warning
	if r.switchedOn && p.held {
		p.news, p.interrupted = true, true
	}
	if p.Prefix.Addr().Is6() {
		return nil
	}
	if r.restricted.Format == 0 {
		r.restricted = tagOf(r.link)
		if err := m.kernel.restrictARP(r.link, &r.restricted, p.tag.Restore); err != nil {
			return fmt.Errorf("setting arp_ignore and arp_announce: %w", explain(err))
		}
		l.macvlans[p.macvlanKey()] = r
	}
	p.tag = r.restricted
	return nil
}

// removeUnlisted removes what an earlier agent left of virtual MACs under another
// configuration: a macvlan that is no longer wanted, or an address on the
// interface itself that now belongs on a macvlan.
func (m *Manager) removeUnlisted() error {
	macvlans, err := m.kernel.macvlans()
	var strays []*place
	listed := map[string]bool{}
	for _, p := range m.places {
		if p.hasMAC() {
			listed[p.Macvlan()], strays = true, append(strays, new(p.bare()))
		}
	}
	macvlans = slices.DeleteFunc(macvlans, func(l link) bool { return tagOf(l).Port != m.port || listed[l.name] })
	return errors.Join(err, m.kernel.dismantle(macvlans), m.kernel.vacate(strays, m.places))
}
