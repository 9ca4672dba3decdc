package election

// The sender decides when a heartbeat is due: at once for news, and otherwise
// once an interval.
type sender struct {
	*env
	stamp  moment // of the last heartbeat
	sentAt moment
	urgent bool // there is news that due does not see for itself
	paced  bool // the last heartbeat answered the active's

	last news
}

// news is the part of a heartbeat whose every change is sent at once.
type news struct {
	stance Stance
	vote   Grant // without its stamp, which changes with each renewal
	offer  *Offer
}

func (s *sender) hurry() { s.urgent = true }

// answer has a standby reply to the active's heartbeat. That keeps the lease as
// long as can be, and lets the standby do a round's work in one wake-up.
func (s *sender) answer() {
	if s.now-s.sentAt >= s.cfg.answerGap() {
		s.urgent, s.paced = true, true
	}
}

// due reports whether to send a heartbeat now, and if so takes it as sent.
func (s *sender) due(n *news) bool {
	interval := s.cfg.Interval
	if s.paced {
		interval += s.cfg.answerSlack()
	}
	if !s.urgent && s.last == *n && !s.reached(s.sentAt+interval) {
		return false
	}
	if !s.urgent {
		s.paced, interval = false, s.cfg.Interval
	}
	s.sentAt, s.urgent, s.last = s.now, false, *n
	s.wakeAt(s.now + interval)
	return true
}

// emit stamps a heartbeat and sends it. Stamps rise even if the clock does not.
func (s *sender) emit(b *Beat) {
	s.stamp = max(s.stamp+1, s.now)
	b.Stamp = s.stamp
	s.send(b)
}
