package fleet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	// maxStreams are served at once, and the next waits in the kernel's queue.
	// Only maxTransfers of them carry documents, each with up to one in memory,
	// and the others keep rosters and registries moving.
	maxStreams   = 32
	maxTransfers = 8
	// greetingLimit keeps a caller that says nothing from holding a place.
	greetingLimit = 2 * time.Second
	// listLimit bounds sending a roster, exchanging registries, and waiting for a
	// place to transfer.
	listLimit = 3 * time.Second
)

// acceptStreams serves the TCP port until it is closed.
func (s *Server) acceptStreams(ctx context.Context) {
	var serving sync.WaitGroup
	defer serving.Wait()
	places := make(chan struct{}, maxStreams)
	for {
		raw, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.complain(protocol.DropUnsent, "Cannot accept connections from managed nodes: %v.", err)
			wake.Pause(ctx, tick)
			continue
		}
		places <- struct{}{}
		serving.Go(func() {
			defer func() { _ = raw.Close(); <-places }()
			defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
			// A node that fails here says so itself, and tries again.
			if err := s.serveStream(raw); errors.Is(err, protocol.ErrForged) {
				s.complain(protocol.DropForged, "Refused a connection from %s on the managed nodes' port: %v.", raw.RemoteAddr(), err)
			} else if err != nil {
				s.log.Debug(fmt.Sprintf("A stream from %s ended early: %v.", raw.RemoteAddr(), err))
			}
		})
	}
}

func (s *Server) serveStream(raw net.Conn) error {
	conn := tls.Server(raw, s.trust.Load().server)
	if err := errors.Join(conn.SetDeadline(time.Now().Add(greetingLimit)), conn.Handshake(), conn.SetDeadline(time.Now().Add(listLimit))); err != nil {
		return err
	}
	switch protocol.Service(conn.ConnectionState().NegotiatedProtocol) {
	case protocol.ServiceRoster:
		s.mu.Lock()
		encoded := s.roster.encoded
		s.mu.Unlock()
		_, err := conn.Write(encoded)
		return err
	case protocol.ServiceDocuments:
		return s.serveDocuments(conn)
	case protocol.ServiceRegistry:
		if err := s.receiveRegistry(conn); err != nil {
			return err
		}
		return s.sendRegistry(conn)
	}
	return errors.New("it named no service")
}

func (s *Server) serveDocuments(conn net.Conn) error {
	select {
	case s.transfers <- struct{}{}:
		defer func() { <-s.transfers }()
	case <-time.After(listLimit):
		return errors.New("too many transfers are under way")
	}
	if s.view.Load().Active != s.cfg.Self {
		return errors.New("only the active gives out documents")
	}
	return replica.Serve(conn, s.cfg.Store) // It sets deadlines of its own.
}
