package election

import "time"

// pingsForDeath is how many pings in a row must have left and gone unanswered.
const pingsForDeath = 3

// Paths is a set of heartbeat paths: bit i stands for the i-th.
type Paths uint8

// pings tells a dead active from a busy one before the timeout ends. A kernel
// answers ping even while its programs are starved, so the standby of a pair
// pings when a heartbeat is late, or when a path loses its carrier.
//
// Silence proves nothing where a firewall drops ping. So a path counts only if
// the peer has answered on it in the last survey, which is made while all is well.
type pings struct {
	*env
	paths   int
	carrier Paths  // those whose link has carrier here
	downs   uint64 // how often they have lost it
	lostAt  moment // when one last did

	trusted       Paths
	surveyAt      moment // when the next survey is due
	doubtedAt     moment // when one got no answer, if no heartbeat has come since
	failedSurveys int    // in a row

	last       ping
	answeredAt moment
	unanswered int // pings in a row
}

// A ping is one request on every path.
type ping struct {
	sentAt, due    moment
	open, survey   bool
	left, answered Paths
}

func newPings(e *env) pings {
	return pings{env: e, lostAt: never, doubtedAt: never, answeredAt: never}
}

// observe takes the raw state of each path's link.
func (s *pings) observe(links []Group) {
	var carrier Paths
	var downs uint64
	for i, link := range links {
		if downs += link.Downs; link.Up {
			carrier |= 1 << i
		}
	}
	if downs > s.downs && s.paths > 0 {
		s.lostAt = s.now
	}
	if carrier&^s.carrier != 0 {
		s.surveyAt = min(s.surveyAt, s.now+s.cfg.Timeout) // by when the path should work again
	}
	s.paths, s.carrier, s.downs = len(links), carrier, downs
}

// looksDead reports whether this box's peer may take it for dead at once, because
// it has lost the carrier of every path.
func (s *pings) looksDead() bool {
	return s.paths > 0 && s.carrier == 0 && (s.paths > 1 || s.cfg.BoxTimeout > 0)
}

// startOver forgets the unanswered pings, for a member that was stalled.
func (s *pings) startOver() { s.last.open, s.unanswered = false, 0 }

// reset is for a member that has no active to watch.
func (s *pings) reset() {
	s.startOver()
	s.trusted, s.surveyAt, s.doubtedAt, s.failedSurveys = 0, 0, never, 0
}

func (s *pings) onAnswers(left, answered Paths) {
	if s.last.left, s.last.answered = left, s.last.answered|answered; answered != 0 {
		s.answeredAt = s.now
	}
	if s.last.survey {
		s.trusted |= answered
	}
}

// distrust is for a peer that has shown life while its pings went unanswered.
func (s *pings) distrust() {
	s.trusted, s.unanswered, s.doubtedAt, s.surveyAt = 0, 0, never, s.now+surveyRetry
	s.failedSurveys++
}

// suspects reports whether the last ping has gone unanswered.
func (s *pings) suspects() bool { return s.unanswered > 0 }

// run pings the active if that is due, and reports whether it counts as dead.
func (s *pings) run(p *peer) (dead bool) {
	if s.last.open && s.reached(s.last.due) {
		s.conclude()
	}
	if s.doubtedAt != never && p.lastHeard > s.doubtedAt {
		s.distrust()
	}
	alive := max(p.lastHeard, s.answeredAt)
	if alive > s.last.sentAt {
		s.unanswered = 0
	}

	from, gap := forever, s.cfg.pingGap()
	if s.now < s.lostAt+s.cfg.Timeout {
		from = max(alive, s.lostAt)
	} else if s.cfg.BoxTimeout > 0 {
		from = alive + s.cfg.lateAfter()
	}
	switch {
	case s.last.open:
	case s.trusted&s.carrier != 0 && s.reached(from):
		s.send(p, gap, false)
	case s.now >= s.surveyAt && s.now < alive+s.cfg.lateAfter():
		s.unanswered = 0
		s.send(p, 2*gap, true)
	}
	return s.unanswered >= pingsForDeath && from != forever && s.reached(alive+s.cfg.BoxTimeout)
}

func (s *pings) send(p *peer, wait time.Duration, survey bool) {
	s.last = ping{sentAt: s.now, due: s.now + wait, open: true, survey: survey}
	s.do(Effect{Action: Ping, Peer: p.Name})
	s.wakeAt(s.last.due)
}

// conclude judges the last ping, whose time is up.
func (s *pings) conclude() {
	switch s.last.open = false; {
	case s.last.survey && s.last.answered == 0:
		// The peer may have died this very moment. Only its next heartbeat tells.
		s.doubtedAt, s.surveyAt = s.now, s.now+surveyRetry
	case s.last.survey:
		s.trusted, s.failedSurveys, s.surveyAt = s.last.answered, 0, s.now+surveyInterval
	case s.last.answered != 0:
		s.unanswered = 0
	case s.last.left&s.carrier&s.trusted != 0:
		s.unanswered++
	}
}

// ineffective reports whether an operator has asked for pings that get no answer.
func (s *pings) ineffective() bool { return s.cfg.BoxTimeout > 0 && s.failedSurveys >= pingsForDeath }
