package monitor

import (
	"bytes"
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

// An echo's payload is the pinger's token and then the time of sending, so
// nothing needs to be kept of a probe that is under way.
const (
	tokenSize   = 16
	payloadSize = tokenSize + 8
)

// A pinger exchanges ICMP echoes on a raw socket. Any goroutine may send, and
// one may receive.
type pinger struct {
	family
	conn     *socket.Conn
	token    [tokenSize]byte // random; its first two bytes are the echo identifier
	opened   time.Time
	sequence atomic.Uint32

	// Room for an echo behind the longest IPv4 header, and for its one
	// control message.
	packet, info [128]byte
}

type echoReply struct {
	from netip.Addr
	via  int
	sent time.Time
}

func openPinger(f family) (*pinger, error) {
	conn, err := socket.Socket(f.domain, unix.SOCK_RAW, f.protocol, "icmp", nil)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("open an ICMP socket: %w; probes need CAP_NET_RAW", err)
	} else if err != nil {
		return nil, fmt.Errorf("open an ICMP socket: %w", err)
	}
	p := &pinger{family: f, conn: conn, opened: time.Now()}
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

func (p *pinger) identifier() uint16 { return binary.BigEndian.Uint16(p.token[:]) }

// filter keeps out all ICMP but the replies to this pinger, which a raw socket
// would otherwise get a copy of.
func (p *pinger) filter() []bpf.Instruction {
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
		keepPacket,
		dropPacket,
	}
}

// send sends one echo request out of the given interface, or fails at once.
func (p *pinger) send(to netip.Addr, via int) error {
	payload := binary.BigEndian.AppendUint64(p.token[:], uint64(time.Since(p.opened)))
	echo := &icmp.Echo{ID: int(p.identifier()), Seq: int(uint16(p.sequence.Add(1))), Data: payload}
	packet, err := (&icmp.Message{Type: p.request, Body: echo}).Marshal(nil)
	if err != nil {
		return err
	}
	var info []byte
	var address unix.Sockaddr
	if to.Is4() {
		info, address = unix.PktInfo4(&unix.Inet4Pktinfo{Ifindex: int32(via)}), &unix.SockaddrInet4{Addr: to.As4()}
	} else {
		info, address = unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(via)}), &unix.SockaddrInet6{Addr: to.As16()}
	}
	raw, err := p.conn.SyscallConn()
	if err != nil {
		return err
	}
	return control(raw, func(fd int) error { return unix.Sendmsg(fd, packet, info, address, unix.MSG_DONTWAIT) })
}

// receive waits for one packet.
func (p *pinger) receive() (echoReply, error) {
	n, infoSize, _, from, err := p.conn.Recvmsg(context.Background(), p.packet[:], p.info[:], 0)
	if err != nil {
		return echoReply{}, err
	}
	if n < payloadSize {
		return echoReply{}, errStray
	}
	stamp, ours := bytes.CutPrefix(p.packet[n-payloadSize:n], p.token[:])
	if !ours {
		return echoReply{}, errStray
	}
	reply := echoReply{sent: p.opened.Add(time.Duration(binary.BigEndian.Uint64(stamp)))}
	switch from := from.(type) {
	case *unix.SockaddrInet4:
		var info ipv4.ControlMessage
		err = info.Parse(p.info[:infoSize])
		reply.from, reply.via = netip.AddrFrom4(from.Addr), info.IfIndex
	case *unix.SockaddrInet6:
		var info ipv6.ControlMessage
		err = info.Parse(p.info[:infoSize])
		reply.from, reply.via = netip.AddrFrom16(from.Addr), info.IfIndex
	}
	return reply, err
}
