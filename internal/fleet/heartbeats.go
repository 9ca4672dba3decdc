package fleet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	// maxDatagramRate is what is read from all nodes together in a second; the
	// kernel drops the rest. MaxNodes need under half of it.
	maxDatagramRate = 25_000
	// maxHandshakeRate bounds the signatures and key exchanges in a second. A
	// registration takes one of each.
	maxHandshakeRate = 5000
	// From gatherFrom nodes on, heartbeats are left to gather for gatherFor between
	// reads, as waking up costs more than answering.
	gatherFrom = 50
	gatherFor  = 20 * time.Millisecond
)

// answerHeartbeats serves the UDP port until it is closed.
func (s *Server) answerHeartbeats(ctx context.Context) {
	budget := rate.NewLimiter(maxDatagramRate, protocol.MaxNodes)
	for drained := true; ; {
		d, err := s.socket.receive(drained)
		drained = errors.Is(err, syscall.EAGAIN)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case drained && s.reach.Load().known >= gatherFrom:
			time.Sleep(gatherFor)
		case drained, errors.Is(err, syscall.EINTR):
		case err != nil:
			s.complain(protocol.DropMalformed, "Cannot read from managed nodes: %v.", err)
			wake.Pause(ctx, tick)
		case !budget.Allow():
			s.complain(protocol.DropRate, "More than %d messages a second reach the managed nodes' port, and the rest are dropped.", maxDatagramRate)
			time.Sleep(gatherFor)
		default:
			if reply := s.answer(time.Now(), d); reply != nil {
				s.send(datagram{reply, d.route})
			}
		}
	}
}

// answer returns the reply to a datagram, or nil for none.
func (s *Server) answer(now time.Time, d datagram) []byte {
	b, authority, err := protocol.OpenHeartbeat(d.payload, s.trust.Load().authorities)
	if err != nil {
		s.complain(protocol.DropFor(err), "Dropped a message from %s on the managed nodes' port: %v.", d.route.remote.Addr(), err)
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	signed := func(refusal protocol.Refusal, incarnation uint64) []byte {
		notice := s.notice(b.Seq)
		notice.Offer, notice.Refusal, notice.Incarnation = &s.identity.Public, refusal, incarnation
		return notice.Sign(authority, b.Key)
	}
	// A node is introduced once its heartbeats name the key of this run of the
	// supervisor. Until then it gets signed notices that offer that key.
	n, decision, introduced := s.table.nodes[b.Node], s.table.decide(b), b.Offer == s.identity.Public
	switch {
	case decision == dropRepeated:
		s.drops.Add(protocol.DropRepeated)
		return nil
	case (decision != take || !introduced) && !s.handshakes.AllowN(now, 1):
		s.drops.Add(protocol.DropRate)
		return nil
	case decision == refuseFull:
		s.complain(protocol.DropFull, "Refused managed node %s: %d are known, which is the limit. Forget retired ones with `regent nodes forget`.", b.Node, protocol.MaxNodes)
		return signed(protocol.RefusedFull, 0)
	case decision == refuseInUse:
		s.drops.Add(protocol.DropStale)
		return signed(protocol.RefusedInUse, 0)
	case decision == refuseOutdated:
		s.drops.Add(protocol.DropStale)
		return signed(protocol.RefusedOutdated, n.last.Incarnation)
	case !introduced:
		return signed(0, 0)
	case decision == takeNewSession:
		session, err := s.identity.Session(b.Key)
		if err != nil {
			s.drops.Add(protocol.DropMalformed)
			return nil
		}
		n = s.table.begin(b.Node, session)
	}
	if !n.budget.AllowN(now, 1) {
		return s.refuseRate(now, n, b)
	}
	s.table.accept(now, n, b, d.route)
	s.noteUnreachable(now, n)
	if !s.ticking || s.poll.answered(n) {
		s.wake.Raise()
	}
	notice := s.notice(b.Seq)
	notice.Roster, notice.Changes = s.roster.digest, s.roster.changes[b.Roster]
	return notice.Seal(n.session)
}

// refuseRate drops a heartbeat that is over a node's rate, and tells it so once a second.
func (s *Server) refuseRate(now time.Time, n *node, b protocol.Heartbeat) []byte {
	s.complain(protocol.DropRate, "Managed node %s sends more than %d messages a second, and the rest are dropped.", n.name, protocol.MaxRate)
	if now.Sub(n.rateRefused) < time.Second {
		return nil
	}
	n.rateRefused = now
	notice := s.notice(b.Seq)
	notice.Refusal = protocol.RefusedRate
	return notice.Seal(n.session)
}

// notice begins the next notice. Its Seq is the microseconds since our start,
// so a heartbeat's Ack tells how recent the heartbeat is. The caller holds mu.
func (s *Server) notice(echo uint64) protocol.Notice {
	s.seq = max(s.seq+1, uint64(time.Since(s.started).Microseconds()))
	return protocol.Notice{Supervisor: s.cfg.Self, Seq: s.seq, Echo: echo, View: *s.view.Load()}
}

// noticeAge returns how long ago the notice with that Seq was made.
func (s *Server) noticeAge(now time.Time, seq uint64) time.Duration {
	return now.Sub(s.started) - time.Duration(seq)*time.Microsecond
}

func (s *Server) send(d datagram) {
	if s.socket.send(d) != nil {
		s.drops.Add(protocol.DropUnsent)
	}
}

// complain counts a drop, and logs one of each kind a minute.
func (s *Server) complain(reason protocol.Drop, format string, args ...any) {
	if s.drops.Report(reason, netip.Addr{}) {
		s.log.Warn(fmt.Sprintf(format, args...))
	}
}
