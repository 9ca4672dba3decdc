package stream

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// Dial connects to a service on another member. It tries all paths at once and
// keeps the first on which both ends have authenticated. The context bounds
// only the dialing, which gives up by itself after a few seconds.
func (m *Mux) Dial(ctx context.Context, member string, service Service) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeLimit)
	defer cancel()
	winner, err := Race(ctx, len(m.paths[member]), func(ctx context.Context, path int) (*conn, error) {
		return m.dialPath(ctx, member, service, path)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", member, err)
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
