package fleet

import (
	"context"
	"net"
	"time"
)

// A roll call pokes the nodes that have not answered callRounds times,
// callPause apart. It announces a handover, and it is how Verify asks.
const (
	callRounds = 4
	callPause  = 60 * time.Millisecond
)

// rollCall is one in progress. The zero value is none.
type rollCall struct {
	// mark is the Seq of its first notice.
	mark   uint64
	rounds int
	next   time.Time
	// owing are the nodes that were poked last and have not answered.
	owing map[*node]struct{}
	// waiters are closed at its end. With any, silence ends a node's contact.
	waiters []chan struct{}
}

// answered notes a node's beat, and reports whether it was the last one awaited.
func (c *rollCall) answered(n *node) bool {
	if _, owes := c.owing[n]; !owes || n.last.Ack < c.mark {
		return false
	}
	delete(c.owing, n)
	return len(c.owing) == 0
}

// Verify asks the nodes that are heard to answer now, and returns when Reach
// counts only those that did: after one round trip if all do, and else after a
// quarter of a second. A successor calls it before it accepts the role, as it
// hears the nodes less often than the active and so misses them later.
func (s *Server) Verify(ctx context.Context) error {
	done := make(chan struct{})
	s.mu.Lock()
	s.asking = append(s.asking, done)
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

// callRoll takes the roll call a step further. It returns the pokes to send,
// and the waiters to release once Reach is current. The caller holds mu.
func (s *Server) callRoll(now time.Time, announce bool) (pokes []datagram, released []chan struct{}) {
	c := &s.call
	// Those who ask during a roll call wait for the next, or none might end.
	if announce || c.mark == 0 && len(s.asking) > 0 {
		*c = rollCall{mark: s.seq + 1, waiters: append(c.waiters, s.asking...)}
		s.asking = nil
	}
	if c.mark == 0 || len(c.owing) > 0 && now.Before(c.next) {
		return nil, nil
	}
	owing := s.table.owing(c.mark)
	if len(owing) == 0 || c.rounds == callRounds {
		if released = c.waiters; len(released) > 0 {
			for _, n := range owing {
				s.table.setContact(n, unheard)
			}
		}
		if *c = (rollCall{}); len(s.asking) > 0 {
			s.wake.Raise()
		}
		return nil, released
	}
	c.rounds++
	c.owing = make(map[*node]struct{}, len(owing))
	for _, n := range owing {
		c.owing[n] = struct{}{}
		notice := s.notice(n.last.Seq)
		notice.Poke = true
		pokes = append(pokes, datagram{notice.Seal(n.session), n.route})
	}
	return pokes, nil
}
