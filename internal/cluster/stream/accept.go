package stream

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"
)

const (
	// maxGreeting bounds the handshakes in progress. Beyond it the oldest is
	// dropped, so connections that say nothing cannot keep a member out.
	maxGreeting = 128
	// acceptPause keeps a lack of file descriptors from becoming a busy loop.
	acceptPause = 100 * time.Millisecond
	// complaintInterval keeps a peer that retries from filling the log.
	complaintInterval = time.Minute
)

// errNotOffered is routine while members start or are reconfigured in turn.
var errNotOffered = errors.New("the service is not offered here")

// Run accepts connections until ctx ends, and then closes the Mux.
func (m *Mux) Run(ctx context.Context) error {
	var greeters sync.WaitGroup
	defer greeters.Wait()
	defer context.AfterFunc(ctx, func() { discard(m) })()
	complaints := rate.Sometimes{Interval: complaintInterval}
	complain := func(message string) {
		complaints.Do(func() { m.log.Warn(message, "event", "peer") })
	}
	for {
		raw, err := m.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		if err != nil {
			complain(fmt.Sprintf("Cannot accept connections from other members: %v.", err))
			time.Sleep(acceptPause)
			continue
		}
		m.beginGreeting(raw)
		greeters.Go(func() {
			err := m.greet(raw)
			if err == nil {
				return
			}
			discard(raw)
			if !routine(err) {
				m.refused.Add(1)
				complain(fmt.Sprintf("Refused a connection from %s: %v.", raw.RemoteAddr(), err))
			}
		})
	}
}

// routine reports whether a greeting failed in a way that healthy members
// cause, such as by hanging up on a path that lost the race.
func routine(err error) bool {
	return slices.ContainsFunc(
		[]error{io.EOF, io.ErrUnexpectedEOF, net.ErrClosed, syscall.ECONNRESET, syscall.EPIPE, errNotOffered},
		func(target error) bool { return errors.Is(err, target) })
}

func (m *Mux) beginGreeting(raw net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		discard(raw)
	}
	if len(m.greeting) == maxGreeting {
		discard(m.greeting[0])
		m.greeting = slices.Delete(m.greeting, 0, 1)
	}
	m.greeting = append(m.greeting, raw)
}

func (m *Mux) endGreeting(raw net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.greeting = slices.DeleteFunc(m.greeting, func(c net.Conn) bool { return c == raw })
}

// greet authenticates an incoming connection and hands it to its service.
func (m *Mux) greet(raw net.Conn) error {
	c, l, err := m.authenticate(raw)
	m.endGreeting(raw)
	if err != nil {
		return err
	}
	if err := m.track(c); err != nil {
		return err
	}
	if !l.deliver(c) {
		discard(c)
	}
	return nil
}

func (m *Mux) authenticate(raw net.Conn) (*conn, *listener, error) {
	if err := raw.SetDeadline(time.Now().Add(handshakeLimit)); err != nil {
		return nil, nil, err
	}
	c := &conn{mux: m}
	var l *listener
	c.Conn = tls.Server(raw, &tls.Config{
		MinVersion: tls.VersionTLS13,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if l = m.offered(hello.SupportedProtos); l == nil {
				return nil, errNotOffered
			}
			return m.trust.Load().config(c, []string{protocolPrefix + string(l.service)}, m.admit), nil
		},
	})
	if err := c.Handshake(); err != nil {
		return nil, nil, err
	}
	if err := c.sendProceed(); err != nil {
		return nil, nil, err
	}
	if err := c.awaitProceed(); err != nil {
		return nil, nil, err
	}
	return c, l, raw.SetDeadline(time.Time{})
}

func (m *Mux) admit(name string) error {
	if _, ok := m.paths[name]; !ok {
		return fmt.Errorf("%q has the cluster key but is not a member in the configuration here", name)
	}
	return nil
}

// offered returns the open listener for the first of the protocols that has one.
func (m *Mux) offered(protocols []string) *listener {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, protocol := range protocols {
		name, ok := strings.CutPrefix(protocol, protocolPrefix)
		if l := m.listeners[Service(name)]; ok && l != nil && l.open() {
			return l
		}
	}
	return nil
}
