// Package ping exchanges ICMP echoes on a raw socket.
package ping

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/rawfd"
)

// A family holds what differs between ICMP for IPv4 and for IPv6.
type family struct {
	domain, protocol int
	level, wantInfo  int // the option that tells where a packet came in
	request          icmp.Type
	reply            uint32
}

var (
	family4 = family{
		unix.AF_INET, unix.IPPROTO_ICMP, unix.IPPROTO_IP, unix.IP_PKTINFO,
		ipv4.ICMPTypeEcho, uint32(ipv4.ICMPTypeEchoReply),
	}
	family6 = family{
		unix.AF_INET6, unix.IPPROTO_ICMPV6, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO,
		ipv6.ICMPTypeEchoRequest, uint32(ipv6.ICMPTypeEchoReply),
	}

	errStray = errors.New("not an answer to a probe")
)

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return family4
	}
	return family6
}

// An echo's payload is the socket's token and then the time of sending, so
// nothing needs to be kept of a probe that is under way.
const (
	tokenSize   = 16
	payloadSize = tokenSize + 8
)

// A Socket pings hosts of one IP version. Any goroutine may send, and one may receive.
type Socket struct {
	family
	conn     *socket.Conn
	token    [tokenSize]byte // random; its first two bytes are the echo identifier
	opened   time.Time
	sequence atomic.Uint32

	// Room for an echo behind the longest IPv4 header, and for its one
	// control message.
	packet, info [128]byte
}

// A Reply is the answer to an echo request.
type Reply struct {
	From netip.Addr
	Via  int       // the index of the interface that it came in on
	Sent time.Time // when the request left
}

// Open opens a socket for the IP version of an address.
func Open(like netip.Addr) (*Socket, error) {
	f := familyOf(like)
	conn, err := socket.Socket(f.domain, unix.SOCK_RAW, f.protocol, "icmp", nil)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("open an ICMP socket: %w; probes need CAP_NET_RAW", err)
	} else if err != nil {
		return nil, fmt.Errorf("open an ICMP socket: %w", err)
	}
	p := &Socket{family: f, conn: conn, opened: time.Now()}
	rand.Read(p.token[:])
	filter, err := bpf.Assemble(p.filter())
	if err == nil {
		err = errors.Join(conn.SetBPF(filter), conn.SetsockoptInt(f.level, f.wantInfo, 1))
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("set up an ICMP socket: %w", err), conn.Close())
	}
	return p, nil
}

// Close ends a Receive that waits.
func (p *Socket) Close() error { return p.conn.Close() }

func (p *Socket) identifier() uint16 { return binary.BigEndian.Uint16(p.token[:]) }

// filter keeps out all ICMP but the replies to this socket, which a raw socket
// would otherwise get a copy of.
func (p *Socket) filter() []bpf.Instruction {
	var skipHeader bpf.Instruction = bpf.LoadConstant{Dst: bpf.RegX, Val: 0}
	if p.family == family4 { // Only IPv4 passes its header up.
		skipHeader = bpf.LoadMemShift{Off: 0}
	}
	return []bpf.Instruction{
		skipHeader,
		bpf.LoadIndirect{Off: 0, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: p.reply, SkipFalse: 3},
		bpf.LoadIndirect{Off: 4, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(p.identifier()), SkipFalse: 1},
		bpf.RetConstant{Val: uint32(len(p.packet))},
		bpf.RetConstant{Val: 0},
	}
}

// Send sends one echo request, or fails at once. The kernel picks the source if
// from is the zero value, and the interface if via is zero.
func (p *Socket) Send(from, to netip.Addr, via int) error {
	payload := binary.BigEndian.AppendUint64(p.token[:], uint64(time.Since(p.opened)))
	echo := &icmp.Echo{ID: int(p.identifier()), Seq: int(uint16(p.sequence.Add(1))), Data: payload}
	packet, err := (&icmp.Message{Type: p.request, Body: echo}).Marshal(nil)
	if err != nil {
		return err
	}
	var info []byte
	var address unix.Sockaddr
	if to.Is4() {
		source := cmp.Or(from, netip.IPv4Unspecified()).As4()
		info, address = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(via), Spec_dst: source}), &unix.SockaddrInet4{Addr: to.As4()}
	} else {
		info, address = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(via), Addr: from.As16()}), &unix.SockaddrInet6{Addr: to.As16()}
	}
	return rawfd.Now(p.conn, func(fd int) error { return unix.Sendmsg(fd, packet, info, address, unix.MSG_DONTWAIT) })
}

// Flushed reports whether every request has left the box. One that waits for its
// neighbour's MAC, or in a card's queue, has not.
func (p *Socket) Flushed() bool {
	var queued int
	err := rawfd.Now(p.conn, func(fd int) (err error) {
		queued, err = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
		return err
	})
	return err == nil && queued == 0
}

// Receive waits for one packet.
func (p *Socket) Receive() (Reply, error) {
	n, infoSize, _, from, err := p.conn.Recvmsg(context.Background(), p.packet[:], p.info[:], 0)
	if err != nil {
		return Reply{}, err
	}
	return p.decode(n, infoSize, from)
}

// maxWaiting bounds the work of Waiting under a flood.
const maxWaiting = 64

// Waiting returns the replies that have come, and never waits.
func (p *Socket) Waiting() (replies []Reply) {
	_ = rawfd.Now(p.conn, func(fd int) error { // the usual error is that no more have
		for range maxWaiting {
			n, infoSize, _, from, err := unix.Recvmsg(fd, p.packet[:], p.info[:], unix.MSG_DONTWAIT)
			if err != nil {
				return err
			}
			if reply, err := p.decode(n, infoSize, from); err == nil {
				replies = append(replies, reply)
			}
		}
		return nil
	})
	return replies
}

func (p *Socket) decode(n, infoSize int, from unix.Sockaddr) (_ Reply, err error) {
	if n < payloadSize {
		return Reply{}, errStray
	}
	stamp, ours := bytes.CutPrefix(p.packet[n-payloadSize:n], p.token[:])
	if !ours {
		return Reply{}, errStray
	}
	reply := Reply{Sent: p.opened.Add(time.Duration(binary.BigEndian.Uint64(stamp)))}
	switch from := from.(type) {
	case *unix.SockaddrInet4:
		var info ipv4.ControlMessage
		err = info.Parse(p.info[:infoSize])
		reply.From, reply.Via = netip.AddrFrom4(from.Addr), info.IfIndex
	case *unix.SockaddrInet6:
		var info ipv6.ControlMessage
		err = info.Parse(p.info[:infoSize])
		reply.From, reply.Via = netip.AddrFrom16(from.Addr), info.IfIndex
	}
	return reply, err
}
