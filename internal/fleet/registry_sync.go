package fleet

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/fxamacker/cbor/v2"
	"golang.org/x/time/rate"

	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/wake"
)

// peer is another supervisor.
type peer struct {
	name      string
	addresses []netip.AddrPort
	// due is raised when our registry has changed since the last exchange.
	due wake.Signal
	// unreachable paces the calls of OnUnreachable.
	unreachable *rate.Limiter
}

// Forget removes a node that is not heard from the registry, here and on every
// supervisor. It returns once that is on disk, and names the supervisors that
// could not be told yet; they are when they return. Its refusals are those of
// package api.
func (s *Server) Forget(ctx context.Context, name string) (pending []string, err error) {
	s.mu.Lock()
	err = s.table.forget(name, *s.view.Load())
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	s.wake.Raise()
	if err := s.save(); err != nil {
		return nil, fmt.Errorf("%s is forgotten, but may be back after a restart: %w", name, err)
	}
	var telling sync.WaitGroup
	pending = make([]string, len(s.peers))
	for i, p := range s.peers {
		telling.Go(func() {
			if s.exchange(ctx, p) != nil {
				pending[i] = p.name
			}
		})
	}
	telling.Wait()
	return slices.DeleteFunc(pending, func(name string) bool { return name == "" }), nil
}

// syncRegistry exchanges registries with a peer at the start and after each
// change, trying until it works.
func (s *Server) syncRegistry(ctx context.Context, p peer) {
	retry := backoff.NewExponentialBackOff()
	retry.InitialInterval, retry.MaxInterval = publishPause, 10*time.Second
	for {
		if err := s.exchange(ctx, p); err != nil {
			s.log.Debug(fmt.Sprintf("Cannot compare the managed nodes with %s: %v.", p.name, err))
			if !wake.Pause(ctx, retry.NextBackOff()) {
				return
			}
			continue
		}
		retry.Reset()
		if !p.due.Wait(ctx) || !wake.Pause(ctx, tick) {
			return
		}
	}
}

// exchange leaves both registries the same.
func (s *Server) exchange(ctx context.Context, p peer) error {
	ctx, cancel := context.WithTimeout(ctx, listLimit)
	defer cancel()
	conn, err := s.trust.Load().dialer.Dial(ctx, p.addresses, protocol.ServiceRegistry)
	if err != nil {
		return err
	}
	if err := s.sendRegistry(conn); err != nil {
		return err
	}
	return s.receiveRegistry(conn)
}

func (s *Server) sendRegistry(to io.Writer) error {
	s.mu.Lock()
	r := s.table.registry(*s.view.Load())
	s.mu.Unlock()
	return cbor.NewEncoder(to).Encode(r)
}

func (s *Server) receiveRegistry(from io.Reader) error {
	var r registry
	if err := cbor.NewDecoder(io.LimitReader(from, protocol.MaxList)).Decode(&r); err != nil {
		return err
	}
	if !validRecords(r.Records) {
		return protocol.ErrMalformed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.merge(time.Now(), r)
	s.wake.Raise()
	return nil
}
