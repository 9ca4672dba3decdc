package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	captureBuffer = 64 << 20
	// captureLength is enough for the target of a neighbour advertisement.
	captureLength = 64

	ipv4Header, ipv6Header = 20, 40
	// agentPort is regent's default. The lab cannot import package config, whose own imports are tested in a lab.
	agentPort = 7577
)

// Packet is the start of a packet, from its network header on.
type Packet struct {
	// At is when the kernel received it.
	At   time.Time
	From net.HardwareAddr
	data []byte
}

// Announced returns the address that a packet from [Box.CaptureAnnouncements] claims for its sender.
func (p Packet) Announced() netip.Addr {
	const arpSender, advertisedTarget = 14, ipv6Header + 8
	if len(p.data) == captureLength && p.data[0]>>4 == 6 {
		return netip.AddrFrom16([16]byte(p.data[advertisedTarget:]))
	}
	if len(p.data) < arpSender+net.IPv4len {
		return netip.Addr{}
	}
	return netip.AddrFrom4([4]byte(p.data[arpSender:]))
}

// Capture keeps the packets of one kind that arrive at a box. They wait in the kernel, and wake nobody.
type Capture struct{ fd int }

// CaptureAnnouncements captures ARP on Service, or in an IPv6 lab neighbour advertisements.
func (b *Box) CaptureAnnouncements() (*Capture, error) {
	const neighbourAdvertisement = 136
	if b.lab.options.Family == IPv6 {
		return b.capture(Service, unix.ETH_P_IPV6, field{unix.BPF_B, ipv6Header, neighbourAdvertisement})
	}
	return b.capture(Service, unix.ETH_P_ARP)
}

// CaptureHeartbeats captures regent's datagrams and VRRP adverts on Heartbeat.
func (b *Box) CaptureHeartbeats() (*Capture, error) {
	const vrrp, ipv4Protocol, ipv6NextHeader, toPort = 112, 9, 6, 2
	if b.lab.options.Family == IPv4 {
		return b.capture(Heartbeat, unix.ETH_P_IP, field{unix.BPF_B, ipv4Protocol, vrrp}, field{unix.BPF_H, ipv4Header + toPort, agentPort})
	}
	return b.capture(Heartbeat, unix.ETH_P_IPV6, field{unix.BPF_B, ipv6NextHeader, vrrp}, field{unix.BPF_H, ipv6Header + toPort, agentPort})
}

// field is a value at an offset in a packet.
type field struct {
	size          uint16
	offset, value uint32
}

// capture keeps the packets that have any of the fields, or with none given, all.
func (b *Box) capture(name string, etherType uint16, fields ...field) (*Capture, error) {
	link, err := b.Link(name)
	if err != nil {
		return nil, err
	}
	keep := unix.SockFilter{Code: unix.BPF_RET, K: captureLength}
	var rules []unix.SockFilter
	for _, f := range fields {
		rules = append(rules, unix.SockFilter{Code: unix.BPF_LD | unix.BPF_ABS | f.size, K: f.offset},
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: f.value, Jf: 1}, keep)
	}
	if len(fields) == 0 {
		rules = append(rules, keep)
	}
	rules = append(rules, unix.SockFilter{Code: unix.BPF_RET})
	fd, err := b.socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, fmt.Errorf("capture on %s: %w", name, err)
	}
	err = errors.Join(growReceiveBuffer(fd, captureBuffer), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1),
		unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(rules)), Filter: &rules[0]}),
		unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType))}))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("capture on %s: %w", name, err), unix.Close(fd))
	}
	return &Capture{fd}, nil
}

// Take returns the packets that have arrived since the last call. It fails if one was lost.
func (c *Capture) Take() ([]Packet, error) {
	var packets []Packet
	data, control := make([]byte, captureLength), make([]byte, unix.CmsgSpace(16))
	for {
		n, _, _, from, err := unix.Recvmsg(c.fd, data, control, 0)
		if errors.Is(err, unix.EAGAIN) {
			break
		}
		sender, ok := from.(*unix.SockaddrLinklayer)
		if !ok {
			return nil, fmt.Errorf("read a capture: %w", err)
		}
		packets = append(packets, Packet{kernelTime(control[unix.CmsgLen(0):]), sender.Addr[:sender.Halen], slices.Clone(data[:n])})
	}
	counts, err := unix.GetsockoptTpacketStats(c.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err == nil && counts.Drops > 0 {
		err = fmt.Errorf("a capture lost %d packets; run as root, or raise net.core.rmem_max", counts.Drops)
	}
	return packets, err
}

// Close ends the capture.
func (c *Capture) Close() error { return unix.Close(c.fd) }

// kernelTime reads the stamp of SO_TIMESTAMPNS_NEW.
func kernelTime(stamp []byte) time.Time {
	return time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
}
