package bench

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// bare is the least that any failover must do, without an agent. See [relay].
type bare struct{}

func (bare) launch(a *arena) error {
	a.relay = &relay{}
	return a.relay.start(a.B, a.A)
}

func (bare) settled(a *arena) (*lab.Box, error) { return a.B, a.HeldBy(a.B) }

// relay moves the address once, with two sleeping threads whose sockets and messages are ready. One wakes
// when the active's link loses carrier or it is told to stop, removes the address and sends a datagram.
// The other wakes on that, adds the address and announces it.
type relay struct {
	// stop and quit are event counters. The first stands for SIGTERM, and the second ends the threads.
	stop, quit int
	opened     []int
	err        error // of opening them
	threads    errgroup.Group
}

func (r *relay) keep(fd int, err error) int {
	if r.err = errors.Join(r.err, err); err == nil {
		r.opened = append(r.opened, fd)
	}
	return fd
}

// socket opens one in the box. Of the kinds in use, each is for its family's protocol 0.
func (r *relay) socket(box *lab.Box, family int) (fd int) {
	err := box.Do(func() (err error) {
		fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		return err
	})
	return r.keep(fd, err)
}

func (r *relay) start(active, standby *lab.Box) error {
	const port = 7000
	r.stop, r.quit = r.keep(unix.Eventfd(0, unix.EFD_CLOEXEC)), r.keep(unix.Eventfd(0, unix.EFD_CLOEXEC))
	events, remover, sender := r.socket(active, unix.AF_NETLINK), r.socket(active, unix.AF_NETLINK), r.socket(active, unix.AF_INET)
	receiver, adder, announcer := r.socket(standby, unix.AF_INET), r.socket(standby, unix.AF_NETLINK), r.socket(standby, unix.AF_PACKET)
	from, fromErr := active.Link(lab.Service)
	to, toErr := standby.Link(lab.Service)
	if err := errors.Join(r.err, fromErr, toErr); err != nil {
		return err
	}
	virtual := netip.MustParseAddr(lab.Virtual4).AsSlice()
	peer := &unix.SockaddrInet4{Addr: netip.MustParseAddr(standby.Address(lab.Heartbeat)).As4(), Port: port}
	remove, add := addressRequest(unix.RTM_DELADDR, from.Attrs().Index, virtual), addressRequest(unix.RTM_NEWADDR, to.Attrs().Index, virtual)
	arpRequest := []byte{0, unix.ARPHRD_ETHER, unix.ETH_P_IP >> 8, 0, 6, 4, 0, 1}
	announcement := slices.Concat(arpRequest, standby.MAC(), virtual, make([]byte, 6), virtual)
	everyone := &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ARP)),
		Ifindex:  to.Attrs().Index, Halen: 6, Addr: [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff},
	}
	// The first datagram resolves the neighbour, as heartbeats would have. It comes before anyone listens.
	err := errors.Join(unix.Sendto(sender, nil, 0, &unix.SockaddrInet4{Addr: peer.Addr, Port: port + 1}), unix.Bind(receiver, peer),
		unix.Bind(events, &unix.SockaddrNetlink{Groups: unix.RTMGRP_LINK}), active.AddAddress(lab.Service, lab.Virtual4+"/24"))
	if err != nil {
		return err
	}
	r.threads.Go(func() error {
		if due, err := r.awaitFault(events, from.Attrs().Index); !due {
			return err
		}
		return errors.Join(unix.Sendto(remover, remove, 0, &unix.SockaddrNetlink{}), unix.Sendto(sender, nil, 0, peer))
	})
	r.threads.Go(func() error {
		if ready, err := firstReadable(r.quit, receiver); err != nil || ready == r.quit {
			return err
		}
		return errors.Join(unix.Sendto(adder, add, 0, &unix.SockaddrNetlink{}), unix.Sendto(announcer, announcement, 0, everyone))
	})
	return nil
}

func (r *relay) awaitFault(events, link int) (due bool, err error) {
	event := make([]byte, unix.SizeofNlMsghdr+unix.SizeofIfInfomsg)
	for {
		if ready, err := firstReadable(r.quit, r.stop, events); err != nil || ready != events {
			return err == nil && ready == r.stop, err
		}
		if _, err := unix.Read(events, event); err != nil {
			return false, err
		}
		if info := nl.DeserializeIfInfomsg(event[unix.SizeofNlMsghdr:]); int(info.Index) == link && info.Flags&unix.IFF_LOWER_UP == 0 {
			return true, nil
		}
	}
}

func firstReadable(fds ...int) (int, error) {
	var polled []unix.PollFd
	for _, fd := range fds {
		polled = append(polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
	}
	for {
		if _, err := unix.Poll(polled, -1); err != nil && !errors.Is(err, unix.EINTR) {
			return 0, err
		}
		if i := slices.IndexFunc(polled, func(p unix.PollFd) bool { return p.Revents != 0 }); i >= 0 {
			return fds[i], nil
		}
	}
}

// addressRequest asks for no answer. If it fails, the client or the watcher shows that.
func addressRequest(kind, link int, address []byte) []byte {
	request, header := nl.NewNetlinkRequest(kind, 0), nl.NewIfAddrmsg(unix.AF_INET)
	header.Index, header.Prefixlen = uint32(link), 24
	request.AddData(header)
	request.AddData(nl.NewRtAttr(unix.IFA_LOCAL, address))
	return request.Serialize()
}

func raise(counter int) error {
	_, err := unix.Write(counter, binary.NativeEndian.AppendUint64(nil, 1))
	return err
}

// close does nothing to a nil relay.
func (r *relay) close() (err error) {
	if r == nil {
		return nil
	}
	if r.err == nil {
		err = errors.Join(raise(r.quit), r.threads.Wait())
	}
	for _, fd := range r.opened {
		err = errors.Join(err, unix.Close(fd))
	}
	return err
}
