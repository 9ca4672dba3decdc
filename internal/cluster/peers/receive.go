package peers

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/sys/rawfd"
)

// receiveLimit is how many datagrams one Receive takes, so that a flood leaves
// its caller time to send.
const receiveLimit = 256

// burst is a number of waiting datagrams that heartbeats seldom reach, and a flood does.
const burst = 16

// inbox is the socket that all datagrams come in on. It stays out of Go's poller.
type inbox struct {
	fd     int
	buffer []byte
	// The last authentic datagram and its message. Each other path brings a copy.
	last    []byte
	message *wire.Message
	got     []Delivery
	lost    uint64 // to overflow, at the last look
}

func openInbox(port uint16) (in inbox, err error) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{Port: int(port)})
	if err != nil {
		return in, fmt.Errorf("cannot listen for heartbeats: %w; stop what uses UDP port %d, or change `port` on every member", err, port)
	}
	_ = conn.SetReadBuffer(socketBuffer) // the kernel's default will do
	err = rawfd.Now(conn, func(fd int) (err error) {
		in.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err := errors.Join(err, conn.Close()); err != nil {
		return in, fmt.Errorf("cannot listen for heartbeats: %w", err)
	}
	in.buffer = make([]byte, wire.MaxSize+1)
	return in, nil
}

// overflowed returns how many datagrams the kernel has dropped, as it does when the socket is full.
func (in *inbox) overflowed() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	// After a failure the count is zero.
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(in.fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// FD returns a descriptor that is readable while there is work for Receive.
func (t *Transport) FD() int { return t.in.fd }

// Receive returns the authentic messages that have come, and never waits. A heartbeat
// that comes over several paths is usually returned once, but may be again. The slice
// is valid until the next call, and only one goroutine may make those.
func (t *Transport) Receive() []Delivery {
	in := &t.in
	clear(in.got)
	in.got = in.got[:0]
	for taken := range receiveLimit {
		datagram, source, err := rawfd.Receive(in.fd, in.buffer)
		if err != nil {
			break
		}
		if taken == burst {
			t.reportOverflow(source)
		}
		copied := in.message != nil && bytes.Equal(datagram, in.last)
		if !copied {
			opened := t.open(datagram, source)
			if opened == nil {
				continue
			}
			in.last, in.message = append(in.last[:0], datagram...), opened
		}
		if in.message.Part != nil {
			t.receivePart(in.message.Part, source)
		} else {
			t.route(in.message, source, copied)
		}
	}
	return in.got
}

func (t *Transport) deliver(d Delivery) { t.in.got = append(t.in.got, d) }

// route delivers a whole message or counts it as dropped. copied says that it
// has been routed before, as happens when it comes over several paths.
func (t *Transport) route(m *wire.Message, source netip.Addr, copied bool) {
	if m.Beat == nil {
		// A profile that came before its sender's heartbeat is ignored, asked for
		// again, and may then be the same bytes.
		if !copied || m.Profile != nil {
			t.deliver(Delivery{m, source, false})
		}
		return
	}
	sender, via := t.findPath(m.Beat.From, source)
	if sender == nil {
		t.Drop(wire.UnknownSender, source)
		return
	}
	replayed := via != nil && !via.carried(m.Beat) || via == nil && copied
	switch {
	case sender.keepIfOvertaken(m.Beat):
	case replayed:
		t.Drop(wire.Replayed, source)
	case !copied:
		t.deliver(Delivery{sender.note(m), source, via != nil})
	}
}

// findPath returns the peer of that name and its path from source, or nil for either.
func (t *Transport) findPath(name string, source netip.Addr) (sender *peer, via *path) {
	for _, p := range t.paths {
		if p.peer != name {
			continue
		}
		if sender = p.shared; p.leadsTo(source) {
			return sender, p
		}
	}
	return sender, nil
}
