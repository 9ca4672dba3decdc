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

	// usualQuestions is how many addresses of a segment one probe asks for. It
	// asks for one more if that is needed to keep the rotation going.
	usualQuestions = 3
	// maxFollowed is how many answered addresses a probe asks for again: enough
	// for a proxy and a real holder.
	maxFollowed = 2
	// followFor is how many probes in a row may go unanswered before an
	// address goes back into the rotation.
	followFor = 8

	// ownMACsAge bounds how often answers make us list the box's interfaces.
	ownMACsAge = time.Second
)

// An Answer says that another host answers for a virtual address.
type Answer struct {
	Address Virtual
	MAC     net.HardwareAddr
}

// A questioner chooses which addresses of one segment a probe asks for. It does no I/O.
type questioner struct {
	followed []followed // the oldest first
	rotation int
}

// followed is an address for which a host has answered.
type followed struct {
	claim
	unanswered int
}

// choose returns a few of the addresses: the first, so that a box that holds
// them all is never missed; those that were answered; and the others in turn.
func (q *questioner) choose(addresses []netip.Addr) []netip.Addr {
	chosen := []netip.Addr{addresses[0]}
	add := func(addr netip.Addr) {
		if !slices.Contains(chosen, addr) {
			chosen = append(chosen, addr)
		}
	}
	q.followed = slices.DeleteFunc(q.followed, func(f followed) bool {
		return f.unanswered >= followFor || !slices.Contains(addresses, f.addr)
	})
	for i := range q.followed {
		q.followed[i].unanswered++
		add(q.followed[i].addr)
	}
	for want := min(max(usualQuestions, len(chosen)+1), len(addresses)); len(chosen) < want; {
		q.rotation = (q.rotation + 1) % len(addresses)
		add(addresses[q.rotation])
	}
	return chosen
}

// heard follows one address for each host that answers, so that a proxy which
// answers for them all cannot crowd out a box that holds just one.
func (q *questioner) heard(c claim) {
	i := slices.IndexFunc(q.followed, func(f followed) bool { return slices.Equal(f.mac, c.mac) })
	switch {
	case i < 0:
		q.followed = append(q.followed, followed{claim: c})
		q.followed = q.followed[max(len(q.followed)-maxFollowed, 0):]
	case q.followed[i].addr == c.addr || q.followed[i].unanswered > 1:
		q.followed[i] = followed{claim: c}
	}
}

// probing is the state of the address check. Its lock is never held across a
// system call, so that Probe does not block.
type probing struct {
	mu          sync.Mutex
	last        time.Time
	questioners map[segment]*questioner
}

// Probe asks who has the addresses; [Config.Answered] is told of each answer.
// It sends at most four packets for each link and family, and never blocks.
func (m *Manager) Probe() {
	places := m.view.Load().places
	chosen := m.probing.begin(places)
	for _, p := range places {
		if slices.Contains(chosen[p.segment()], p.Prefix.Addr()) {
			m.send(p, question)
		}
	}
}

// begin notes the time of a probe, and chooses its questions.
func (s *probing) begin(places []place) map[segment][]netip.Addr {
	addresses := map[segment][]netip.Addr{}
	for _, p := range places {
		if on := p.segment(); !slices.Contains(addresses[on], p.Prefix.Addr()) {
			addresses[on] = append(addresses[on], p.Prefix.Addr())
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	questioners := map[segment]*questioner{}
	for on, all := range addresses {
		q := s.questioners[on]
		if q == nil {
			q = &questioner{}
		}
		questioners[on], addresses[on] = q, q.choose(all)
	}
	s.last, s.questioners = time.Now(), questioners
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
		q.heard(c)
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
	if !slices.Equal(c.mac, places[i].link.mac) && m.ownMACs.contain(c.mac) {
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
