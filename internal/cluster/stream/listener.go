package stream

import (
	"net"
	"sync"
	"time"
)

// listener hands one service its authenticated connections.
type listener struct {
	service  Service
	addr     net.Addr
	incoming chan *conn
	done     chan struct{}
	shut     func()
}

// Listener offers a service to the other members, until the listener or the
// Mux is closed. While it is open, further calls return the same listener.
// Dialing a service that is not offered fails.
func (m *Mux) Listener(service Service) net.Listener {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l := m.listeners[service]; l != nil && l.open() {
		return l
	}
	l := &listener{service: service, addr: m.socket.Addr(), incoming: make(chan *conn), done: make(chan struct{})}
	l.shut = sync.OnceFunc(func() { close(l.done) })
	if m.closed {
		l.shut()
	}
	m.listeners[service] = l
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.incoming:
		return c, nil
	case <-l.done:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.shut()
	return nil
}

func (l *listener) Addr() net.Addr { return l.addr }

func (l *listener) open() bool {
	select {
	case <-l.done:
		return false
	default:
		return true
	}
}

// deliver reports whether the service accepted c in time.
func (l *listener) deliver(c *conn) bool {
	select {
	case l.incoming <- c:
		return true
	case <-l.done:
	case <-time.After(handshakeLimit):
	}
	return false
}
