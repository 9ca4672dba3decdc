package monitor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/ping"
	"github.com/regent/regent/internal/sys/rawfd"
)

// An outcome is what became of one probe. One that just gets no answer has none.
type outcome struct {
	target  int       // position in the group's list
	via     int       // index of the interface that the answer came in on
	sent    time.Time // when the probe left
	failure string    // empty for an answer
}

// A prober sends one group's probes.
type prober struct {
	timing
	paths   [][]path // by the position of the interface in the group, then of the target
	hurried chan struct{}

	ctx    context.Context // ends when the prober is closed
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// A path probes one target through one interface. Paths share nothing: packets
// that wait for a dead neighbour count against their socket, and would soon
// fill one that a live target needs too.
type path struct {
	Target
	pinger *ping.Socket  // for an ICMP target
	dials  chan struct{} // for a TCP target: a token for each connection attempt
}

// A route is an interface to probe through.
type route struct {
	position int // in the group's list
	index    int // the kernel's
}

func openProber(g Group, pace timing) (*prober, error) {
	p := &prober{timing: pace, paths: make([][]path, len(g.Interfaces)), hurried: make(chan struct{}, 1)}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	for i := range p.paths {
		for _, t := range g.Probes {
			opened, err := openPath(t, pace)
			if err != nil {
				return nil, errors.Join(err, p.close())
			}
			p.paths[i] = append(p.paths[i], opened)
		}
	}
	return p, nil
}

func openPath(t Target, pace timing) (path, error) {
	if t.Port != 0 {
		// Room for the attempts that overlap while nothing answers, and for Verify's.
		return path{Target: t, dials: make(chan struct{}, pace.fall+1+2*verifyTries)}, nil
	}
	opened, err := ping.Open(t.Addr)
	return path{Target: t, pinger: opened}, err
}

func (p *prober) close() error {
	p.cancel()
	var err error
	for _, path := range slices.Concat(p.paths...) {
		if path.pinger != nil {
			err = errors.Join(err, path.pinger.Close())
		}
	}
	p.tasks.Wait()
	return err
}

// hurry asks for the next probes to be sent now.
func (p *prober) hurry() {
	select {
	case p.hurried <- struct{}{}:
	default:
	}
}

// listen reports the answers to echo requests until the prober is closed.
func (p *prober) listen(report func(outcome)) {
	for _, paths := range p.paths {
		for target, path := range paths {
			if path.pinger != nil {
				p.tasks.Go(func() { p.receiveEchoes(target, path, report) })
			}
		}
	}
}

func (p *prober) receiveEchoes(target int, path path, report func(outcome)) {
	for p.ctx.Err() == nil {
		reply, err := path.pinger.Receive()
		if err != nil {
			continue // Each error is that of one packet, or of the close.
		}
		if age := time.Since(reply.Sent); reply.From == path.Addr && age >= 0 && age <= p.patience() {
			report(outcome{target: target, via: reply.Via, sent: reply.Sent})
		}
	}
}

// send probes each target through each of the interfaces. It does not wait.
func (p *prober) send(routes []route, report func(outcome)) {
	for _, via := range routes {
		for target, path := range p.paths[via.position] {
			o := outcome{target: target, via: via.index, sent: time.Now()}
			if path.pinger == nil {
				p.dial(path, o, report)
			} else if err := path.pinger.Send(netip.Addr{}, path.Addr, via.index); err != nil && !isFull(err) {
				o.failure = causeOf(err)
				report(o)
			}
		}
	}
}

// isFull reports whether earlier probes still fill the socket. That is a result
// of the target's silence, and would mislead if it were shown as the cause.
func isFull(err error) bool { return errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EAGAIN) }

// dial starts a connection attempt, unless too many are under way on the path.
func (p *prober) dial(path path, o outcome, report func(outcome)) {
	select {
	case path.dials <- struct{}{}:
	default:
		return
	}
	go func() {
		defer func() { <-path.dials }()
		ctx, cancel := context.WithTimeout(p.ctx, p.patience())
		defer cancel()
		err := connect(ctx, path.Target, o.via)
		if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
			return
		}
		if err != nil {
			o.failure = causeOf(err)
		}
		report(o)
	}()
}

// connect makes and closes one connection that can use no interface but via.
func connect(ctx context.Context, t Target, via int) error {
	dialer := net.Dialer{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		return rawfd.Control(raw, func(fd int) error { return bindToInterface(fd, via) })
	}}
	// On a socket that is bound to an interface, a link-local address needs no zone.
	conn, err := dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(t.Addr, t.Port))
	if err != nil {
		return err
	}
	return conn.Close()
}

// bindToInterface goes by the interface's present name, because binding by
// index needs Linux 5.0.
func bindToInterface(fd, index int) error {
	request, err := unix.NewIfreq("")
	if err != nil {
		return err
	}
	request.SetUint32(uint32(index))
	if err := unix.IoctlIfreq(fd, unix.SIOCGIFNAME, request); err != nil {
		return err
	}
	return unix.BindToDevice(fd, request.Name())
}

// causeOf returns the kernel's own words for an error, without the addresses
// and system calls around them.
func causeOf(err error) string {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno.Error()
	}
	return err.Error()
}
