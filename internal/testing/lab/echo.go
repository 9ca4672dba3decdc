package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	echoRequest4 = 8
	echoRequest6 = 128
	// An echo is the ICMP header, which the kernel completes, and a sequence number that never wraps.
	echoHeader = 8
	echoLength = echoHeader + 8
	// echoBuffer holds the burst of answers that follows when a neighbour is resolved at last.
	echoBuffer = 1 << 20
)

// echoSocket sends pings. The box's kernel answers and the client's kernel stamps the answer, so no
// process's scheduling stands between the address and the measurement.
type echoSocket struct {
	fd      int
	to      unix.Sockaddr
	request [echoLength]byte
	reply   [echoLength]byte
	control [128]byte
}

type echoReply struct {
	sequence int
	ttl      int
	at       time.Time
}

func newEchoSocket(in *Namespace, to netip.Addr) (*echoSocket, error) {
	s := &echoSocket{}
	family, protocol, level, ttlOption := unix.AF_INET6, unix.IPPROTO_ICMPV6, unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT
	s.to, s.request[0] = &unix.SockaddrInet6{Addr: to.As16()}, echoRequest6
	if to.Is4() {
		family, protocol, level, ttlOption = unix.AF_INET, unix.IPPROTO_ICMP, unix.SOL_IP, unix.IP_RECVTTL
		s.to, s.request[0] = &unix.SockaddrInet4{Addr: to.As4()}, echoRequest4
	}
	err := in.Sysctl("net/ipv4/ping_group_range", fmt.Sprintf("%d %[1]d", unix.Getegid()))
	if err != nil {
		return nil, err
	}
	if s.fd, err = in.socket(family, unix.SOCK_DGRAM, protocol); err != nil {
		return nil, err
	}
	err = errors.Join(unix.SetsockoptInt(s.fd, level, ttlOption, 1), growReceiveBuffer(s.fd, echoBuffer),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1))
	if err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *echoSocket) close() error { return unix.Close(s.fd) }

// send counts a request that the network would not take as sent, and so as lost.
func (s *echoSocket) send(sequence int) error {
	binary.BigEndian.PutUint64(s.request[echoHeader:], uint64(sequence))
	switch err := unix.Sendto(s.fd, s.request[:], 0, s.to); err {
	case unix.EAGAIN, unix.ENOBUFS, unix.EHOSTUNREACH, unix.ENETUNREACH:
		return nil
	default:
		return err
	}
}

// receive returns unix.EAGAIN when no reply is waiting.
func (s *echoSocket) receive() (echoReply, error) {
	_, controlLength, _, _, err := unix.Recvmsg(s.fd, s.reply[:], s.control[:], 0)
	if err != nil {
		return echoReply{}, err
	}
	reply := echoReply{sequence: int(binary.BigEndian.Uint64(s.reply[echoHeader:]))}
	for rest := s.control[:controlLength]; len(rest) > 0; {
		var header unix.Cmsghdr
		var data []byte
		if header, data, rest, err = unix.ParseOneSocketControlMessage(rest); err != nil {
			return echoReply{}, err
		}
		if header.Level == unix.SOL_SOCKET {
			reply.at = kernelTime(data)
		} else {
			reply.ttl = int(binary.NativeEndian.Uint32(data))
		}
	}
	return reply, nil
}
