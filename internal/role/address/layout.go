package address

import (
	"net"
	"net/netip"
)

// A layout says which addresses are on which links. It never changes, so that
// the agent's event loop can use it without waiting, and without going through
// all the addresses. It is replaced when the addresses or their links are.
type layout struct {
	groups     map[segment]*group
	virtuals   map[addrOnLink]Virtual
	interfaces map[string]bool
	macs       []net.HardwareAddr
}

type addrOnLink struct {
	addr  netip.Addr
	index int
}

// A group is the addresses of one segment, in the configured order.
type group struct {
	link       link // only its index and MAC are up to date
	packets    *filtered
	addresses  []netip.Addr
	places     []*place    // under the manager's lock
	questioner *questioner // under the lock of probing; it has the segment's budget
}

// layOut replaces the layout.
func (m *Manager) layOut() {
	previous := m.layout.Load()
	next := &layout{groups: map[segment]*group{}, virtuals: make(map[addrOnLink]Virtual, len(m.places)), interfaces: map[string]bool{}}
	macs := map[string]bool{"": true, string(unknown): true}
	for _, p := range m.places {
		next.interfaces[p.Interface] = true
		for _, mac := range []net.HardwareAddr{p.link.mac, p.MAC[:]} {
			if !macs[string(mac)] {
				macs[string(mac)], next.macs = true, append(next.macs, mac)
			}
		}
		g := next.groups[p.segment()]
		if g == nil {
			g = &group{link: p.link, packets: p.packets, questioner: &questioner{budget: &budget{}}}
			if old := previous.groups[p.segment()]; old != nil {
				g.questioner = old.questioner
			}
			next.groups[p.segment()] = g
		}
		g.places = append(g.places, p)
		if at := (addrOnLink{p.Prefix.Addr(), p.link.index}); !next.has(at) {
			next.virtuals[at], g.addresses = p.Virtual, append(g.addresses, at.addr)
		}
	}
	m.probing.mu.Lock()
	defer m.probing.mu.Unlock()
	for s, g := range next.groups {
		g.questioner.keepTo(func(addr netip.Addr) bool { return next.has(addrOnLink{addr, s.index}) })
	}
	m.layout.Store(next)
}

func (l *layout) has(at addrOnLink) bool {
	_, listed := l.virtuals[at]
	return listed
}
