package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/fleet/protocol"
)

// peer is another supervisor.
type peer struct {
	config.Member
	// due says that it lacks something that we know.
	due chan struct{}
}

// Forget takes a node that is not heard off the register, here and on every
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
	nudge(s.wake)
	if err := s.save(); err != nil {
		return nil, fmt.Errorf("%s is forgotten, but may be back after a restart: %w", name, err)
	}
	var telling sync.WaitGroup
	pending = make([]string, len(s.peers))
	for i, p := range s.peers {
		telling.Go(func() {
			if s.exchange(ctx, p) != nil {
				pending[i] = p.Name
			}
		})
	}
	telling.Wait()
	return slices.DeleteFunc(pending, func(name string) bool { return name == "" }), nil
}

// keepInStep exchanges registers with a peer at the start and after each
// change, trying until it works.
func (s *Server) keepInStep(ctx context.Context, p peer) {
	retry := backoff.NewExponentialBackOff()
	retry.InitialInterval, retry.MaxInterval = publishPause, 10*time.Second
	for {
		if err := s.exchange(ctx, p); err != nil {
			s.log.Debug(fmt.Sprintf("Cannot compare the managed nodes with %s: %v.", p.Name, err))
			if !pause(ctx, retry.NextBackOff()) {
				return
			}
			continue
		}
		retry.Reset()
		select {
		case <-ctx.Done():
			return
		case <-p.due:
			pause(ctx, tick)
		}
	}
}

// exchange leaves both registers the same. It dials all paths, and uses the first.
func (s *Server) exchange(ctx context.Context, p peer) error {
	ctx, cancel := context.WithTimeout(ctx, listLimit)
	defer cancel()
	type attempt struct {
		conn net.Conn
		err  error
	}
	attempts := make(chan attempt, len(p.Addresses))
	for _, address := range p.Addresses {
		go func() {
			conn, err := s.trust.Load().dialer.Dial(ctx, netip.AddrPortFrom(address, protocol.Port(s.cfg.Port)), protocol.ServiceRegister)
			if err == nil {
				context.AfterFunc(ctx, func() { _ = conn.Close() })
			}
			attempts <- attempt{conn, err}
		}()
	}
	var failures error
	for range p.Addresses {
		a := <-attempts
		if a.err == nil {
			if err := s.giveRegister(a.conn); err != nil {
				return err
			}
			return s.takeRegister(a.conn)
		}
		failures = errors.Join(failures, a.err)
	}
	return failures
}

func (s *Server) giveRegister(to io.Writer) error {
	s.mu.Lock()
	r := s.table.register(*s.view.Load())
	s.mu.Unlock()
	return cbor.NewEncoder(to).Encode(r)
}

func (s *Server) takeRegister(from io.Reader) error {
	var r register
	if err := cbor.NewDecoder(io.LimitReader(from, protocol.MaxList)).Decode(&r); err != nil {
		return err
	}
	if !validRecords(r.Records) {
		return protocol.ErrMalformed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table.merge(time.Now(), r)
	nudge(s.wake)
	return nil
}
