package fleet

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/fleet/protocol"
)

// socketBuffer holds a datagram to or from every node at once.
const socketBuffer = 4 << 20

// route is the way back to a node.
type route struct {
	remote netip.AddrPort
	// link is the interface's index, for a link-local address.
	link uint32
	// local is the address that the node wrote to. Left to itself the kernel
	// may answer from another, which the node's firewall would drop.
	local netip.Addr
}

// datagram is a payload and the node at the other end.
type datagram struct {
	payload []byte
	route   route
}

// socket is the UDP port for managed nodes. It is kept out of Go's poller,
// which would wake a thread for each datagram even while they are left to
// gather, and which the supervisors' heartbeats go through.
type socket struct {
	file            *os.File
	raw             syscall.RawConn
	closed          atomic.Bool
	buffer, control []byte
}

func listenUDP(address string) (*socket, error) {
	polled, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	defer func() { _ = polled.Close() }() // The copy holds the port.
	raw, err := polled.(*net.UDPConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	if closed := raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil || err != nil {
		return nil, errors.Join(closed, err)
	}
	if err := unix.SetNonblock(fd, false); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	tune(fd)
	s := &socket{
		file:    os.NewFile(uintptr(fd), address),
		buffer:  make([]byte, protocol.MaxDatagram+1),
		control: make([]byte, unix.CmsgSpace(unix.SizeofInet4Pktinfo)+unix.CmsgSpace(unix.SizeofInet6Pktinfo)),
	}
	s.raw, err = s.file.SyscallConn()
	return s, err
}

// tune asks for what it can get: the forced sizes need CAP_NET_ADMIN, and a
// socket of one family refuses the other's option.
func tune(fd int) {
	for _, option := range [][3]int{
		{unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer}, {unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer},
		{unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer}, {unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer},
		{unix.IPPROTO_IP, unix.IP_PKTINFO, 1}, {unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1},
	} {
		_ = unix.SetsockoptInt(fd, option[0], option[1], option[2])
	}
}

// close also ends a receive that waits.
func (s *socket) close() error {
	s.closed.Store(true)
	// Without a peer, shutdown reports an error and wakes the reader all the same.
	return errors.Join(s.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RD) }), s.file.Close())
}

// receive returns a datagram, which lasts until the next call. Unless it is to
// wait, it fails with EAGAIN if there is none.
func (s *socket) receive(wait bool) (d datagram, err error) {
	flags := unix.MSG_DONTWAIT
	if wait {
		flags = 0
	}
	closed := s.raw.Control(func(fd uintptr) {
		var n, controlled int
		var from unix.Sockaddr
		if n, controlled, _, from, err = unix.Recvmsg(int(fd), s.buffer, s.control, flags); err == nil {
			d = datagram{s.buffer[:n], routeOf(from, s.control[:controlled])}
		}
	})
	if closed != nil || s.closed.Load() {
		return datagram{}, net.ErrClosed
	}
	return d, err
}

func routeOf(from unix.Sockaddr, control []byte) (r route) {
	switch from := from.(type) {
	case *unix.SockaddrInet4:
		r.remote = netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port))
	case *unix.SockaddrInet6:
		r.remote, r.link = netip.AddrPortFrom(netip.AddrFrom16(from.Addr).Unmap(), uint16(from.Port)), from.ZoneId
	}
	if len(control) < unix.SizeofCmsghdr {
		return r
	}
	switch header, data, _, err := unix.ParseOneSocketControlMessage(control); {
	case err != nil:
	case header.Level == unix.IPPROTO_IP && len(data) == unix.SizeofInet4Pktinfo:
		r.local = netip.AddrFrom4([4]byte(data[8:]))
	case header.Level == unix.IPPROTO_IPV6 && len(data) == unix.SizeofInet6Pktinfo:
		r.local = netip.AddrFrom16([16]byte(data)).Unmap()
	}
	return r
}

// send never waits. Datagrams to nodes that are gone sit in the send buffer
// until ARP gives up, and waiting for room would stall the answers to the rest.
func (s *socket) send(d datagram) (err error) {
	var control []byte
	if local := d.route.local; local.Is4() {
		control = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	} else if local.Is6() {
		control = unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
	}
	closed := s.raw.Control(func(fd uintptr) {
		_, err = unix.SendmsgN(int(fd), d.payload, control, d.route.sockaddr(), unix.MSG_DONTWAIT)
	})
	return errors.Join(closed, err)
}

// sockaddr converts an address. Linux takes an IPv4 one on either family's socket.
func (r route) sockaddr() unix.Sockaddr {
	addr, port := r.remote.Addr(), int(r.remote.Port())
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: port, ZoneId: r.link}
}
