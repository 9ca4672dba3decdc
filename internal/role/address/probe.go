package address

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// answerWindow is how long after a probe a claim counts as its answer. A
	// Linux proxy waits up to 0.8 s. At other times an advertisement is the
	// active's announcement, and no news.
	answerWindow = 1500 * time.Millisecond

	// ownMACsAge bounds how often answers make us list the box's interfaces.
	ownMACsAge = time.Second
)

// An Answer says that another host answers for a virtual address.
type Answer struct {
	Address Virtual
	MAC     net.HardwareAddr
}

// probing is the state of the address check. Its lock is never held across a
// system call, so that Probe does not block.
type probing struct {
	mu      sync.Mutex
	last    time.Time
	ignored []net.HardwareAddr
}

// Probe asks who has the addresses; [Config.Answered] is told of each answer.
// It sends one or two packets for each link and family, and never blocks.
// The caller names the hosts whose answers it is going to ignore.
func (m *Manager) Probe(ignored ...net.HardwareAddr) {
	m.probing.mu.Lock()
	m.probing.last, m.probing.ignored = time.Now(), ignored
	l, chosen := m.layout.Load(), map[*group][]netip.Addr{}
	for _, g := range l.groups {
		chosen[g] = g.questioner.choose(m.probing.last, g.addresses, ignored)
	}
	m.probing.mu.Unlock()
	for g, addresses := range chosen {
		for _, addr := range addresses {
			m.send(g.packets, l.virtuals[addrOnLink{addr, g.link.index}], g.link, question)
		}
	}
}

func (s *probing) recent() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.last) < answerWindow
}

// hear passes on a claim that came in on a link soon after a probe.
func (m *Manager) hear(c claim, index int) {
	l := m.layout.Load()
	v, listed := l.virtuals[addrOnLink{c.addr, index}]
	if !listed {
		return
	}
	g := l.groups[segment{familyOf(c.addr), index}]
	// Another card of this box may answer on the same network. The link that
	// asked cannot, so an answer with its MAC is from a host that shares it.
	// So is one with the virtual MAC, although this box may just have had that too.
	if !slices.Equal(c.mac, g.link.mac) && !slices.Equal(c.mac, v.MAC[:]) && m.ownMACs.contain(c.mac) {
		return
	}
	c.mac = slices.Clone(c.mac)
	m.probing.mu.Lock()
	if m.layout.Load() == l { // Otherwise the address may no longer be one to ask for.
		g.questioner.heard(c, m.probing.ignored)
	}
	m.probing.mu.Unlock()
	m.answered(Answer{Address: v, MAC: slices.Clone(c.mac)})
}

// ownMACs knows the MAC addresses of all the box's interfaces. It has its own
// sockets, so that listing many interfaces never holds up a takeover.
type ownMACs struct {
	mu     sync.Mutex
	kernel *Kernel
	macs   []net.HardwareAddr
	read   time.Time
}

func (o *ownMACs) contain(mac net.HardwareAddr) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Since(o.read) > ownMACsAge {
		// After an error every answer counts, which is the safe side.
		o.macs, _ = o.kernel.macs()
		o.read = time.Now()
	}
	return containsMAC(o.macs, mac)
}

func (o *ownMACs) close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.kernel.Close()
}

func containsMAC(macs []net.HardwareAddr, mac net.HardwareAddr) bool {
	return slices.ContainsFunc(macs, func(other net.HardwareAddr) bool { return slices.Equal(other, mac) })
}
