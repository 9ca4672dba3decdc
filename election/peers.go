package election

import "time"

// A peer is another member as this one knows it.
type peer struct {
	Member
	beat       *Beat  // the last one accepted; never nil
	known      bool   // a beat has come since this member's start
	retired    uint64 // the life before that
	pretender  Echo   // its last beat of a lower life that was turned down
	pretended  time.Duration
	firstHeard time.Duration // of its present life
	lastHeard  time.Duration
	echo       time.Duration // our stamp in its last beat, or never

	// heard and mutual are as of this step; mutual means that it hears us too.
	heard, mutual bool
	returned      time.Duration // when heard last became true
	heardSince    time.Duration // since when it has been heard without hearing us
	joined        time.Duration // when mutual last became true
	farewell      uint64        // the epoch that its guard took from it
	left          time.Duration // when it was last found gone

	awaited     bool          // our claim needs its grant, even without a quorum
	granted     time.Duration // our stamp in its last grant for our term
	obeyed      Ticket        // its last order that we took up
	barredUntil time.Duration
	owes        Freshness     // what it failed to catch up with
	rivalSince  time.Duration // since when it has been active beside us
	betterSince time.Duration // since when it has outranked us
	higherSince time.Duration // since when it would, if preempting
}

func newPeer(member Member, life uint64) *peer {
	return &peer{
		Member: member, beat: &Beat{Life: life, Stamp: never},
		lastHeard: never, pretended: never, echo: never, granted: never, rivalSince: never, betterSince: never, higherSince: never,
	}
}

func (p *peer) supervisor() bool { return p.ID != 0 }

// dismissed reports whether its guard has spoken since it last did.
func (p *peer) dismissed() bool { return p.farewell > p.beat.Stance.Spent }

// gone reports whether it has left, and said that it holds nothing.
func (p *peer) gone() bool { return p.beat.Stance.Phase == Stopped || p.dismissed() }

// in reports whether it is heard, and in that phase.
func (p *peer) in(phase Phase) bool { return p.heard && p.beat.Stance.Phase == phase }

func (m *Machine) peer(name string) *peer {
	for _, p := range m.peers {
		if p.Name == name {
			return p
		}
	}
	return nil
}

// timeout is the longer of the two sides', so that a change of the setting can
// reach one box before the other.
func (m *Machine) timeout(p *peer) time.Duration { return max(m.cfg.Timeout, p.beat.Timeout) }

// A Reception says what became of a message.
type Reception uint8

// The receptions.
const (
	Accepted Reception = iota
	Repeated           // no newer than the last; each extra path brings such a copy
	Stale              // of an earlier life of the sender
	Stranger           // not from a peer
)

// Receive takes an authenticated Beat.
func (m *Machine) Receive(now time.Time, b *Beat) Reception {
	m.advance(now)
	p := m.peer(b.From)
	if p == nil {
		return Stranger
	}
	echo := never
	for _, e := range b.Echoes {
		if e.Node == m.cfg.Self && e.Life == m.life && e.Stamp <= m.speech.stamp {
			echo = e.Stamp
		}
	}
	switch {
	case b.Life == p.beat.Life && b.Stamp <= p.beat.Stamp:
		return Repeated
	case b.Life == p.beat.Life:
	case (b.Life < p.beat.Life || b.Life == p.retired) && echo <= p.firstHeard:
		// A box that lost its disk and its clock counts from lower down. It
		// proves itself by echoing what no earlier life can have heard. It is
		// echoed meanwhile, in case it doubts us in the same way.
		p.pretender, p.pretended = Echo{Node: p.Name, Life: b.Life, Stamp: b.Stamp}, m.now
		return Stale
	default:
		p.retired, p.firstHeard, p.farewell, p.mutual = p.beat.Life, m.now, 0, false
		m.lives[p.Name], m.disk.dirty = b.Life, true
	}
	if m.now-echo > 2*m.timeout(p) {
		echo = never
	}
	m.speech.react(m, p, b, echo != never)
	p.beat, p.known, p.lastHeard, p.echo = b, true, m.now, echo
	m.learn(p)
	return Accepted
}

// learn takes from a peer's beat what holds however old the beat is.
func (m *Machine) learn(p *peer) {
	s := &p.beat.Stance
	m.me.Floor = max(m.me.Floor, s.Floor)
	sitting := s.Phase == Active && s.Last.Epoch == m.me.Last.Epoch && m.me.Phase != Active
	if s.Last.Epoch > m.me.Last.Epoch || sitting {
		m.setLast(s.Last)
	}
	if p.beat.Settings != nil && s.Digest != m.me.Digest {
		m.Merge(m.clock(), p.beat.Settings.Settings(m.clock()))
	}
	if s.Phase == Active && m.me.Phase != Active {
		m.vacancy.watch(p, m.now)
	}
	if s.Phase == Stopped {
		p.left = m.now
	}
	m.countGrant(p)
}

// Recall takes an appointment that the quorum's log has recorded.
func (m *Machine) Recall(a Appointment) {
	if a.Epoch > m.me.Last.Epoch {
		m.setLast(a)
	}
}

func (m *Machine) setLast(a Appointment) {
	if a != m.me.Last {
		m.me.Last, m.disk.dirty = a, true
		m.me.Floor, m.voter.voted = max(m.me.Floor, a.Epoch), max(m.voter.voted, a.Epoch)
	}
}

// ReceiveFarewell takes an authenticated Farewell.
func (m *Machine) ReceiveFarewell(now time.Time, f Farewell) Reception {
	m.advance(now)
	p := m.peer(f.From)
	switch {
	case p == nil:
		return Stranger
	case f.Life != p.beat.Life || !p.known || f.Epoch < p.beat.Stance.Epoch:
		return Stale
	case f.Epoch <= max(p.farewell, p.beat.Stance.Spent):
		return Repeated
	}
	p.farewell, p.left = f.Epoch, m.now
	if f.Epoch > m.me.Last.Epoch {
		m.setLast(Appointment{f.From, f.Epoch})
	}
	return Accepted
}

// excuseSilence is for a machine that was not run for a while. Its peers'
// beats may be waiting to be read, so their silence proves nothing yet.
func (m *Machine) excuseSilence(before time.Duration) {
	for _, p := range m.peers {
		if p.heard && before < p.lastHeard+m.timeout(p) {
			p.lastHeard = max(p.lastHeard, m.now-m.timeout(p)/2)
		}
		if m.now-p.echo > 2*m.timeout(p) {
			p.echo = never // but neither can what they last said be relied on
		}
	}
	m.takeover.unanswered = 0
}

// survey works out who is in contact.
func (m *Machine) survey() {
	for _, p := range m.peers {
		wasHeard, wasMutual := p.heard, p.mutual
		p.heard = !p.gone() && !m.reached(p.lastHeard+m.timeout(p))
		p.mutual = p.heard && p.echo != never
		if !wasHeard {
			p.returned = m.now
		}
		if !wasHeard || wasMutual {
			p.heardSince = m.now
		}
		switch {
		case p.mutual && !wasMutual:
			p.joined = m.now
			m.note(TopicPeer, "", "%s is in contact", p.Name)
			if m.me.Phase == Active && p.supervisor() {
				// It may have had the addresses meanwhile.
				m.do(Effect{Action: Announce})
			}
		case wasHeard && !p.heard:
			m.warn(TopicPeer, "%s", p.absence())
		case wasMutual && !p.mutual:
			m.warn(TopicPeer, "%s is heard, but does not hear %s", p.Name, m.cfg.Self)
		}
	}
}

// absence says why a peer is not heard.
func (p *peer) absence() string {
	switch {
	case !p.known:
		return p.Name + " has not been heard"
	case p.dismissed():
		return p.Name + "'s agent died or stalled, and its guard dropped the role"
	case p.gone():
		return p.Name + " has stopped"
	case p.beat.Stance.Phase == Parked:
		return p.Name + " has stopped and left the role parked"
	}
	return p.Name + " is silent"
}

// find returns the first peer that matches.
func (m *Machine) find(match func(*peer) bool) *peer {
	for _, p := range m.peers {
		if match(p) {
			return p
		}
	}
	return nil
}

func (m *Machine) count(match func(*peer) bool) (n int) {
	for _, p := range m.peers {
		if match(p) {
			n++
		}
	}
	return n
}

func isMutual(p *peer) bool { return p.mutual }
func isActive(p *peer) bool { return p.in(Active) }

// isBusy matches a peer that has the role, or is taking it or passing it on.
func isBusy(p *peer) bool {
	return p.heard && (p.beat.Stance.Phase.engaged() || p.beat.Offer != nil)
}
