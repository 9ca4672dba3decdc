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
	mu          sync.Mutex
	last        time.Time
	ignored     []net.HardwareAddr
	questioners map[segment]*questioner
}

// Probe asks who has the addresses; [Config.Answered] is told of each answer.
// It sends one or two packets for each link and family, and never blocks.
// The caller names the hosts whose answers it is going to ignore.
func (m *Manager) Probe(ignored ...net.HardwareAddr) {
	places := m.view.Load().places
	chosen := m.probing.begin(places, ignored)
	for _, p := range places {
		if slices.Contains(chosen[p.segment()], p.Prefix.Addr()) {
			m.send(p, p.link, question)
		}
	}
}

// begin notes the time of a probe, and chooses its questions.
func (s *probing) begin(places []place, ignored []net.HardwareAddr) map[segment][]netip.Addr {
	addresses := map[segment][]netip.Addr{}
	for _, p := range places {
		if on := p.segment(); !slices.Contains(addresses[on], p.Prefix.Addr()) {
			addresses[on] = append(addresses[on], p.Prefix.Addr())
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, s.ignored = time.Now(), ignored
	questioners := map[segment]*questioner{}
	for on, all := range addresses {
		q := s.questioners[on]
		if q == nil {
			q = &questioner{}
		}
		questioners[on], addresses[on] = q, q.choose(s.last, all, ignored)
	}
	s.questioners = questioners
	return addresses
}

func (s *probing) recent() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.last) < answerWindow
}

func (s *probing) heard(on segment, c claim) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if q := s.questioners[on]; q != nil {
		q.heard(c, s.ignored)
	}
}

// hear passes on a claim that came in on a link, if it answers a probe.
func (m *Manager) hear(c claim, index int) {
	places := m.view.Load().places
	i := slices.IndexFunc(places, func(p place) bool { return p.Prefix.Addr() == c.addr && p.link.index == index })
	if i < 0 || !m.probing.recent() {
		return
	}
	// Another card of this box may answer on the same network. The link that
	// asked cannot, so an answer with its MAC is from a host that shares it.
	// So is one with the virtual MAC, although this box may just have had that too.
	if !slices.Equal(c.mac, places[i].link.mac) && !slices.Equal(c.mac, places[i].MAC[:]) && m.ownMACs.contain(c.mac) {
		return
	}
	c.mac = slices.Clone(c.mac)
	m.probing.heard(places[i].segment(), c)
	m.answered(Answer{Address: places[i].Virtual, MAC: slices.Clone(c.mac)})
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
