package fleet

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/fleet/protocol"
)

const (
	// batchSize is how many datagrams one system call reads.
	batchSize = 64
	// socketBuffer holds a datagram to or from every node at once.
	socketBuffer = 4 << 20
)

// route is the way back to a node.
type route struct {
	remote netip.AddrPort
	// local is the address that the node wrote to. Left to itself the kernel
	// may answer from another, which the node's firewall would drop.
	local netip.Addr
	// link is the interface's index, which a link-local address needs.
	link uint32
}

// datagram is a payload and the node at the other end.
type datagram struct {
	payload []byte
	route   route
}

// socket is the UDP port for managed nodes.
type socket struct {
	conn    *net.UDPConn
	raw     syscall.RawConn
	batches *ipv4.PacketConn // Its ReadBatch serves both families.
	slots   []ipv4.Message
}

func listenUDP(address string) (*socket, error) {
	packets, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	s := &socket{conn: packets.(*net.UDPConn), batches: ipv4.NewPacketConn(packets)}
	if s.raw, err = s.conn.SyscallConn(); err == nil {
		err = s.raw.Control(tune)
	}
	if err != nil {
		return nil, errors.Join(err, packets.Close())
	}
	control := unix.CmsgSpace(unix.SizeofInet4Pktinfo) + unix.CmsgSpace(unix.SizeofInet6Pktinfo)
	for range batchSize {
		s.slots = append(s.slots, ipv4.Message{Buffers: [][]byte{make([]byte, protocol.MaxDatagram+1)}, OOB: make([]byte, control)})
	}
	return s, nil
}

// tune asks for what it can get: the forced sizes need CAP_NET_ADMIN, and a
// socket of one family refuses the other's option.
func tune(fd uintptr) {
	for _, option := range [][3]int{
		{unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer}, {unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer},
		{unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer}, {unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer},
		{unix.IPPROTO_IP, unix.IP_PKTINFO, 1}, {unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1},
	} {
		_ = unix.SetsockoptInt(int(fd), option[0], option[1], option[2])
	}
}

// receive waits for datagrams and appends them. They last until the next call.
func (s *socket) receive(into []datagram) ([]datagram, error) {
	n, err := s.batches.ReadBatch(s.slots, 0)
	if err != nil {
		return into, err
	}
	for _, m := range s.slots[:n] {
		if from, ok := m.Addr.(*net.UDPAddr); ok {
			into = append(into, datagram{m.Buffers[0][:m.N], routeOf(from.AddrPort(), m.OOB[:m.NN])})
		}
	}
	return into, nil
}

// routeOf reads from a datagram's control message where it was sent to.
func routeOf(remote netip.AddrPort, control []byte) route {
	r := route{remote: remote}
	if len(control) < unix.SizeofCmsghdr {
		return r
	}
	switch header, data, _, err := unix.ParseOneSocketControlMessage(control); {
	case err != nil:
	case header.Level == unix.IPPROTO_IP && len(data) == unix.SizeofInet4Pktinfo:
		r.local = netip.AddrFrom4([4]byte(data[8:]))
	case header.Level == unix.IPPROTO_IPV6 && len(data) == unix.SizeofInet6Pktinfo:
		r.local, r.link = netip.AddrFrom16([16]byte(data)).Unmap(), binary.NativeEndian.Uint32(data[16:])
	}
	return r
}

// send never waits. Datagrams to nodes that are gone sit in the send buffer
// until ARP gives up, and waiting for room would stall the answers to the rest.
func (s *socket) send(d datagram) error {
	var control []byte
	if local := d.route.local; local.Is4() {
		control = unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	} else if local.Is6() {
		control = unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
	}
	var err error
	to := d.route.sockaddr()
	closed := s.raw.Control(func(fd uintptr) { _, err = unix.SendmsgN(int(fd), d.payload, control, to, unix.MSG_DONTWAIT) })
	return errors.Join(closed, err)
}

// sockaddr converts an address. Linux takes an IPv4 one on either family's socket.
func (r route) sockaddr() unix.Sockaddr {
	addr, port := r.remote.Addr().Unmap(), int(r.remote.Port())
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: port, ZoneId: r.link}
}
