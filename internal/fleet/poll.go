package fleet

import (
	"context"
	"net"
	"time"
)

// A poll asks every node in contact for a heartbeat now. It announces a
// handover, and it is how Verify finds out who is there. A node that does not
// answer is poked pollRounds times, pollPause apart.
const (
	pollRounds = 4
	pollPause  = 60 * time.Millisecond
)

// poll is the one in progress. The zero value is none.
type poll struct {
	// firstSeq is the Seq of its first notice.
	firstSeq uint64
	rounds   int
	next     time.Time
	// awaited are the nodes that were poked last and have not answered.
	awaited map[*node]struct{}
	// waiters are closed at its end. If there are any, a node that has not
	// answered by then counts as unheard.
	waiters []chan struct{}
}

// answered notes a node's heartbeat, and reports whether it was the last one awaited.
func (c *poll) answered(n *node) bool {
	if _, ok := c.awaited[n]; !ok || n.last.Ack < c.firstSeq {
		return false
	}
	delete(c.awaited, n)
	return len(c.awaited) == 0
}

// Verify asks the nodes that are heard to answer now, and returns when Reach
// counts only those that did: after one round trip if all do, and else after a
// quarter of a second. A successor calls it before it accepts the role, as it
// hears the nodes less often than the active and so misses them later.
func (s *Server) Verify(ctx context.Context) error {
	done := make(chan struct{})
	s.mu.Lock()
	s.nextWaiters = append(s.nextWaiters, done)
	s.mu.Unlock()
	s.wake.Raise()
	select {
	case <-done:
		return nil
	case <-s.closed:
		return net.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// advancePoll takes the poll a step further. It returns the pokes to send,
// and the waiters to release once Reach is current. The caller holds mu.
func (s *Server) advancePoll(now time.Time, announce bool) (pokes []datagram, released []chan struct{}) {
	c := &s.poll
	// A Verify that comes during a poll waits for the next. Restarting the
	// poll for each could keep it from ever ending.
	if announce || c.firstSeq == 0 && len(s.nextWaiters) > 0 {
		*c = poll{firstSeq: s.seq + 1, waiters: append(c.waiters, s.nextWaiters...)}
		s.nextWaiters = nil
	}
	if c.firstSeq == 0 || len(c.awaited) > 0 && now.Before(c.next) {
		return nil, nil
	}
	awaited := s.table.awaited(c.firstSeq)
	if len(awaited) == 0 || c.rounds == pollRounds {
		if released = c.waiters; len(released) > 0 {
			for _, n := range awaited {
				s.table.setContact(n, unheard)
			}
		}
		if *c = (poll{}); len(s.nextWaiters) > 0 {
			s.wake.Raise()
		}
		return nil, released
	}
	c.rounds++
	c.awaited = make(map[*node]struct{}, len(awaited))
	for _, n := range awaited {
		c.awaited[n] = struct{}{}
		notice := s.notice(n.last.Seq)
		notice.Poke = true
		pokes = append(pokes, datagram{notice.Seal(n.session), n.route})
	}
	return pokes, nil
}
