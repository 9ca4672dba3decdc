package monitor

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// An outcome is what became of one probe. One that just gets no answer has none.
type outcome struct {
	target  int       // position in the group's list
	via     int       // index of the interface that the answer came in on
	sent    time.Time // when the probe left
	failure string    // empty for an answer
}

// A prober sends one group's probes. Each group has its own sockets, so that
// packets that pile up behind a dead neighbour cannot hold up another group's.
type prober struct {
	timing
	targets []Target
	pingers map[family]*pinger
	dials   chan struct{} // holds a token for each connection attempt
	hurried chan struct{}

	ctx    context.Context // ends when the prober is closed
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

func openProber(g Group, pace timing) (*prober, error) {
	// Room for the attempts that overlap while nothing answers, and for Verify's.
	attempts := len(g.Probes) * len(g.Interfaces) * (pace.fall + 1 + 2*verifyTries)
	p := &prober{
		timing: pace, targets: g.Probes, pingers: map[family]*pinger{},
		dials: make(chan struct{}, attempts), hurried: make(chan struct{}, 1),
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	for _, t := range g.Probes {
		f := familyOf(t.Addr)
		if t.Port != 0 || p.pingers[f] != nil {
			continue
		}
		opened, err := openPinger(f)
		if err != nil {
			return nil, errors.Join(err, p.close())
		}
		p.pingers[f] = opened
	}
	return p, nil
}

func (p *prober) close() error {
	p.cancel()
	var err error
	for _, pinger := range p.pingers {
		err = errors.Join(err, pinger.conn.Close())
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
	for _, pinger := range p.pingers {
		p.tasks.Go(func() {
			for p.ctx.Err() == nil {
				reply, err := pinger.receive()
				if err != nil {
					continue // Each error is that of one packet, or of the close.
				}
				if age := time.Since(reply.sent); age < 0 || age > p.patience() {
					continue
				}
				for i, t := range p.targets {
					if t == (Target{Addr: reply.from}) {
						report(outcome{target: i, via: reply.via, sent: reply.sent})
					}
				}
			}
		})
	}
}

// send probes each target through each of the interfaces. It does not wait.
func (p *prober) send(routes []int, report func(outcome)) {
	for _, via := range routes {
		for i, t := range p.targets {
			o := outcome{target: i, via: via, sent: time.Now()}
			if t.Port != 0 {
				p.dial(o, report)
			} else if err := p.pingers[familyOf(t.Addr)].send(t.Addr, via); err != nil {
				o.failure = causeOf(err)
				report(o)
			}
		}
	}
}

// dial starts a connection attempt, unless too many are under way.
func (p *prober) dial(o outcome, report func(outcome)) {
	select {
	case p.dials <- struct{}{}:
	default:
		return
	}
	go func() {
		defer func() { <-p.dials }()
		ctx, cancel := context.WithTimeout(p.ctx, p.patience())
		defer cancel()
		err := connect(ctx, p.targets[o.target], o.via)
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
		return control(raw, func(fd int) error {
			return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, via)
		})
	}}
	addr := t.Addr
	if addr.IsLinkLocalUnicast() {
		addr = addr.WithZone(strconv.Itoa(via))
	}
	conn, err := dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(addr, t.Port))
	if err != nil {
		return err
	}
	return conn.Close()
}

// control runs a system call on a socket, without waiting for it to be ready.
func control(raw syscall.RawConn, call func(fd int) error) error {
	var callErr error
	if err := raw.Control(func(fd uintptr) { callErr = call(int(fd)) }); err != nil {
		return err
	}
	return callErr
}

// causeOf returns the kernel's own words for an error, without the addresses
// and system calls around them.
func causeOf(err error) string {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno.Error()
	}
	return err.Error()
}
