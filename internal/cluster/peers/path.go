package peers

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/sys/rawfd"
)

// A path leads from one of this member's addresses to one of a peer's.
type path struct {
	peer   string
	shared *peer
	local  netip.Addr
	remote netip.AddrPort
	// Each path sends from a socket of its own. Datagrams that wait for a dead
	// neighbour fill their socket's buffer, and must not hold up other paths.
	fd     int
	source []byte // the control message that picks our end

	mu          sync.Mutex
	since       time.Time
	heard       time.Time
	incarnation uint64
	stamp       time.Duration
}

// internetworkControl is the traffic class of routing protocols, CS6.
const internetworkControl = 0xc0

func openPath(name string, shared *peer, local netip.Addr, remote netip.AddrPort) (*path, error) {
	p := &path{peer: name, shared: shared, local: local, remote: remote}
	family, level, option := unix.AF_INET6, unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	if remote.Addr().Is4() {
		family, level, option = unix.AF_INET, unix.IPPROTO_IP, unix.IP_TOS
	}
	switch {
	case local.Is4() && remote.Addr().Is4():
		p.source = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	case local.Is6() && remote.Addr().Is6():
		p.source = unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
	}
	var err error
	if p.fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(p.fd, level, option, internetworkControl) // heartbeats work without it
	// The forced size needs CAP_NET_ADMIN; the other is capped by the system.
	_ = unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	_ = unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
	return p, nil
}

// send never waits. A failure is a lost datagram, which the far end notices.
func (p *path) send(packet []byte) { _ = rawfd.Send(p.fd, packet, p.source, p.remote, p.zone()) }

// leadsTo reports whether addr is the peer's end of the path.
func (p *path) leadsTo(addr netip.Addr) bool {
	return p.remote.Addr().WithZone("") == addr.WithZone("")
}

// zone is looked up each time, since an interface can be re-created.
func (p *path) zone() uint32 {
	name := p.remote.Addr().Zone()
	if name == "" {
		return 0
	}
	request, err := unix.NewIfreq(name)
	if err != nil || unix.IoctlIfreq(p.fd, unix.SIOCGIFINDEX, request) != nil {
		return 0
	}
	return request.Uint32()
}

// carried notes a heartbeat, and reports whether it is new on this path.
func (p *path) carried(b *election.Beat) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b.Life == p.incarnation && b.Stamp <= p.stamp {
		return false
	}
	now := time.Now()
	if b.Life != p.incarnation || now.Sub(p.heard) >= b.Timeout {
		p.since = now
	}
	p.heard, p.incarnation, p.stamp = now, b.Life, b.Stamp
	return true
}

// A PathState is what is known of one path.
type PathState struct {
	Peer    string
	Address netip.Addr // the peer's end
	Heard   time.Time  // when it last carried a heartbeat; zero if it never has
	Since   time.Time  // when it began to carry them, after a silence or the peer's start
}

// Outlasts reports whether this path has carried a peer's heartbeats for a whole
// timeout in which the other carried none. When a peer returns, one path is
// always heard first, which is no sign that the others are down.
func (s PathState) Outlasts(other PathState, timeout time.Duration) bool {
	return s.Peer == other.Peer && s.Heard.Sub(s.Since) >= timeout && s.Heard.Sub(other.Heard) >= timeout
}

func (p *path) state() PathState {
	p.mu.Lock()
	defer p.mu.Unlock()
	return PathState{p.peer, p.remote.Addr(), p.heard, p.since}
}
