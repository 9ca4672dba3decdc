package address

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/rawfd"
)

// receiveSize holds any answer to a probe, and any event or refusal about an address.
const receiveSize = 512

// filtered is a socket that hears only what its filter passes.
type filtered struct {
	conn *socket.Conn
}

// openFiltered opens a socket that hears nothing until it is given a filter.
func openFiltered(domain, protocol int, bind unix.Sockaddr) (*filtered, error) {
	conn, err := socket.Socket(domain, unix.SOCK_DGRAM, protocol, "address", nil)
	if err != nil {
		return nil, err
	}
	s := &filtered{conn: conn}
	if err = s.filter([][]bpf.Instruction{{reject}}); err == nil {
		err = conn.Bind(bind)
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

// openEvents subscribes to changes of addresses.
func openEvents() (*filtered, error) {
	groups := uint32(unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR)
	s, err := openFiltered(unix.AF_NETLINK, unix.NETLINK_ROUTE, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
	if err != nil {
		return nil, fmt.Errorf("subscribing to address events: %w", err)
	}
	return s, nil
}

// openPackets opens a socket for one EtherType. It is bound to no interface,
// so it survives any of them being re-created.
func openPackets(etherType uint16) (*filtered, error) {
	s, err := openFiltered(unix.AF_PACKET, 0, &unix.SockaddrLinklayer{Protocol: htons(etherType)})
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w; the agent needs CAP_NET_RAW", err)
	}
	if err != nil {
		return nil, fmt.Errorf("opening the socket that announces virtual addresses: %w", err)
	}
	return s, nil
}

func (s *filtered) filter(parts [][]bpf.Instruction) error {
	program, err := bpf.Assemble(slices.Concat(parts...))
	if err != nil {
		return err
	}
	return s.conn.SetBPF(program)
}

// receive waits for a packet, until the socket is closed.
func (s *filtered) receive(buffer []byte) ([]byte, unix.Sockaddr, error) {
	n, from, err := s.conn.Recvfrom(context.Background(), buffer, 0)
	if err != nil {
		return nil, nil, err
	}
	return buffer[:n], from, nil
}

// send sends a frame, or fails if the interface's queue is full.
func (s *filtered) send(etherType uint16, index int, f frame) error {
	to := &unix.SockaddrLinklayer{Protocol: htons(etherType), Ifindex: index, Halen: uint8(len(f.to))}
	copy(to.Addr[:], f.to)
	return rawfd.Now(s.conn, func(fd int) error { return unix.Sendto(fd, f.payload, unix.MSG_DONTWAIT, to) })
}

// isTransient tells a receive error after which the socket still works.
func isTransient(err error) bool {
	return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.ENOMEM)
}
