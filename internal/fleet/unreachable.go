package fleet

import (
	"slices"
	"time"

	"github.com/regent/regent/internal/fleet/protocol"
)

const (
	// unreachablePause is the least time between two calls of OnUnreachable for
	// one supervisor, however many nodes report it.
	unreachablePause = 200 * time.Millisecond
	// maxAckAge is the age of the last notice that a node in contact can have:
	// it gets one for each heartbeat.
	maxAckAge = protocol.StandbyInterval + protocol.AnswerTimeout
)

// credible reports whether a node's last heartbeat proves that the supervisors
// which it misses give it no answer now. ackAge is how long ago we sent the
// notice that the heartbeat acknowledges.
//
// A heartbeat that acknowledges nothing recent may have waited in a queue. A
// node that does not hear us, or has only just begun to, may miss the others
// because its own network was down. It tries them again when it regains us, and
// they get the usual time to answer.
func (n *node) credible(now time.Time, ackAge time.Duration) bool {
	return ackAge <= maxAckAge && n.contact == heard && now.Sub(n.heardSince) >= protocol.AnswerTimeout
}

// noteUnreachable queues a call of OnUnreachable for each supervisor that the
// node's last heartbeat credibly misses. The caller holds mu.
func (s *Server) noteUnreachable(now time.Time, n *node) {
	if len(n.last.Misses) == 0 || !n.credible(now, s.noticeAge(now, n.last.Ack)) {
		return
	}
	for _, p := range s.peers {
		if slices.Contains(n.last.Misses, p.name) && p.unreachable.AllowN(now, 1) {
			s.table.changes.unreachable = append(s.table.changes.unreachable, p.name)
			s.wake.Raise()
		}
	}
}
