package stream

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
)

// attempt is the outcome of dialing over one path.
type attempt struct {
	conn *conn
	err  error
}

// Dial connects to a service on another member. It tries all paths at once and
// keeps the first on which both ends have authenticated. The context bounds
// only the dialing, which gives up by itself after a few seconds.
func (m *Mux) Dial(ctx context.Context, member string, service Service) (net.Conn, error) {
	addresses := m.paths[member]
	if len(addresses) == 0 {
		return nil, fmt.Errorf("cannot reach %s: the configuration here has no address for it", member)
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeLimit)
	defer cancel()
	attempts := make(chan attempt, len(addresses))
	for path := range addresses {
		go func() {
			c, err := m.dialPath(ctx, member, service, path)
			attempts <- attempt{c, err}
		}()
	}

	var winner *conn
	var failures pathErrors
	for range addresses {
		switch a := <-attempts; {
		case a.err != nil:
			failures = append(failures, a.err)
		case winner == nil:
			winner = a.conn
			cancel()
		default:
			discard(a.conn)
		}
	}
	if winner == nil {
		return nil, fmt.Errorf("cannot reach %s: %w", member, failures)
	}
	if err := errors.Join(m.track(winner), winner.sendProceed()); err != nil {
		discard(winner)
		return nil, fmt.Errorf("cannot reach %s: %w", member, err)
	}
	return winner, nil
}

func (m *Mux) dialPath(ctx context.Context, member string, service Service, path int) (*conn, error) {
	raw, err := m.connect(ctx, member, path)
	if err != nil {
		return nil, err
	}
	c := &conn{mux: m}
	c.Conn = tls.Client(raw, m.trust.Load().config(c, []string{protocolPrefix + string(service)}, func(name string) error {
		if name != member {
			return fmt.Errorf("%q answers there; compare the members' addresses", name)
		}
		return nil
	}))
	disarm := context.AfterFunc(ctx, func() { discard(raw) })
	if err = c.Handshake(); err == nil {
		err = c.awaitProceed()
	}
	if !disarm() {
		err = ctx.Err()
	}
	if err != nil {
		discard(raw)
		return nil, fmt.Errorf("%s service at %s: %w", service, raw.RemoteAddr(), err)
	}
	return c, nil
}

// connect opens TCP from this member's own address on the path. Left to itself
// the kernel may choose a virtual address, which goes away with the role.
func (m *Mux) connect(ctx context.Context, member string, path int) (net.Conn, error) {
	to := netip.AddrPortFrom(m.paths[member][path], m.port)
	dialer := net.Dialer{Control: tuneSocket, KeepAliveConfig: keepAlive}
	if own := m.paths[m.self]; path < len(own) && own[path].Is4() == to.Addr().Is4() {
		bound := dialer
		bound.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(own[path], 0))
		raw, err := bound.DialContext(ctx, "tcp", to.String())
		// Behind address translation the configured address is not on this box.
		if !errors.Is(err, syscall.EADDRNOTAVAIL) {
			return raw, err
		}
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// pathErrors holds one failure per path, and prints them on one line.
type pathErrors []error

func (e pathErrors) Error() string {
	texts := make([]string, len(e))
	for i, err := range e {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

func (e pathErrors) Unwrap() []error { return e }
