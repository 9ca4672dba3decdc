package replica

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/data/documents"
)

// accept serves one connection for each peer: a new one ends the last.
func (s *Service) accept(ctx context.Context) {
	context.AfterFunc(ctx, func() { _ = s.listener.Close() })
	var serving sync.WaitGroup
	latest := map[string]net.Conn{}
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			break
		}
		peer := stream.Peer(conn)
		if old := latest[peer]; old != nil {
			_ = old.Close() // its peer has given it up
		}
		latest[peer] = conn
		serving.Go(func() {
			s.log.Debug(fmt.Sprintf("The documents stream from %s ended: %v.", peer, s.serve(peer, conn)))
			_ = conn.Close()
		})
	}
	for _, conn := range latest {
		_ = conn.Close()
	}
	serving.Wait()
}

func (s *Service) serve(peer string, conn net.Conn) error {
	c := newChannel(conn, maxMessageBytes)
	for {
		c.conn.idle = c.in.Buffered() == 0
		request, err := c.receive()
		switch {
		case errors.Is(err, documents.ErrFormat):
			return errors.Join(err, c.send(fatal(err)))
		case err != nil:
		case request.Kind == kindWrite && request.Change != nil:
			err = c.send(s.receiveWrite(request))
		case request.Kind == kindOffer:
			err = s.receiveOffer(c, peer, request)
		default:
			err = serveRead(c, s.store, request, s.claim())
		}
		if err != nil {
			return err
		}
	}
}

func (s *Service) currentView() View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view
}

func (s *Service) answer(outcome Outcome) message {
	return message{Kind: kindAnswer, Outcome: outcome, Position: s.store.History().Head, Epoch: s.currentView().Epoch}
}

func (s *Service) receiveWrite(request message) message {
	switch view := s.currentView(); {
	case request.Claim < view.Epoch:
		return s.answer(Stale)
	case view.Writable:
		return s.answer(RetryLater)
	case s.store.History().Contains(request.Change.Next):
		return s.answer(NoOp)
	}
	switch err := s.store.Apply(*request.Change, nil); {
	case errors.Is(err, documents.ErrMismatch):
		return s.answer(Rebase)
	case err != nil:
		return fatal(err)
	}
	return s.answer(Applied)
}

func (s *Service) receiveOffer(c *channel, peer string, request message) error {
	if request.Claim != 0 && request.Claim < s.currentView().Epoch {
		return c.send(s.answer(Stale))
	}
	done, err := s.receiveFrom(c, peer)
	if err != nil {
		return errors.Join(err, c.send(fatal(err)))
	}
	return c.send(s.answer(done.outcome()))
}

// receiveFrom is the receiving side of a reconcile, whoever started it.
func (s *Service) receiveFrom(c *channel, peer string) (received, error) {
	s.mu.Lock()
	l := s.linkTo(peer)
	s.mu.Unlock()
	l.receiving.Lock()
	defer l.receiving.Unlock()
	done, err := receiver{
		store:       s.store,
		setAsideDir: s.cfg.StateDir,
		source:      peer,
		tieBreak: func(claim uint64) tieBreak {
			return tieBreak{s.currentView().recognises(peer, claim), s.machine.committed()}
		},
	}.receive(c)
	if done.SetAside != "" {
		s.log.Warn(fmt.Sprintf("The documents here and on %s had diverged, and those of %s stand. Writes set aside: %d, in %s.",
			peer, peer, done.SetAsideWrites, done.SetAside))
		s.update(func() { s.setAside = append(s.setAside, done.SetAside) })
	}
	if err == nil && done.verdict.takes() {
		s.log.Info(fmt.Sprintf("The documents caught up with %s, at version %s.", peer, s.Summary().Version()))
	}
	if done.mended > 0 {
		s.log.Info(fmt.Sprintf("Damaged documents mended from %s: %d.", peer, done.mended))
	}
	return done, err
}
