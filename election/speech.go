package election

import "time"

// speech decides when to send a Beat.
type speech struct {
	stamp  time.Duration // of the last beat
	sent   time.Duration
	urgent bool // something that is not in the Stance has changed
	led    bool // the last beat answered the active's

	stance    Stance
	backs     Grant
	offer     *Offer
	freshness Freshness
}

// react notes whether a peer's beat deserves an answer at once.
func (s *speech) react(m *Machine, p *peer, b *Beat, echoed bool) {
	arrives := m.now >= p.lastHeard+m.timeout(p) || b.Life != p.beat.Life || echoed && p.echo == never
	if arrives || b.Stance.Phase == Releasing && !p.in(Releasing) && s.freshness != m.own.local.Freshness {
		s.urgent = true
	}
	// Answering the active keeps its lease as long as can be, and lets a
	// standby do a round's work in one wake-up.
	if b.Stance.Phase.engaged() && m.me.Phase == Standby && m.now-s.sent >= m.cfg.Interval/2 {
		s.urgent, s.led = true, true
	}
}

func (m *Machine) speak() {
	s := &m.speech
	backs, offer := m.voter.grant, m.offer()
	if m.reached(m.voter.until) || backs.Node == m.cfg.Self {
		backs = Grant{}
	}
	interval := m.cfg.Interval
	if s.led {
		interval += interval / 4
	}
	s.backs.Stamp = backs.Stamp
	if !s.urgent && s.stance == m.me && s.backs == backs && s.offer == offer && !m.reached(s.sent+interval) {
		return
	}
	if !s.urgent {
		s.led, interval = false, m.cfg.Interval
	}
	s.sent, s.urgent, s.stance, s.backs, s.offer = m.now, false, m.me, backs, offer
	s.freshness = m.own.fitness.Freshness
	m.reached(s.sent + interval)

	b := &Beat{From: m.cfg.Self, Life: m.life, Timeout: m.cfg.Timeout, Stance: m.me, Fitness: m.own.fitness, Backs: backs, Offer: offer}
	b.Echoes = make([]Echo, 0, len(m.peers))
	behind := false
	for _, p := range m.peers {
		if p.heard {
			b.Echoes = append(b.Echoes, Echo{Node: p.Name, Life: p.beat.Life, Stamp: p.beat.Stamp})
			behind = behind || p.beat.Stance.Digest != m.me.Digest
		} else if m.now < p.pretended+m.cfg.Timeout {
			b.Echoes = append(b.Echoes, p.pretender)
		}
	}
	if behind {
		// Settings may not fit one frame, and some paths drop fragments, so a
		// plain beat follows.
		full, snapshot := *b, m.settings.Snapshot(m.clock())
		full.Settings = &snapshot
		m.emit(&full)
	}
	m.emit(b)
}

func (m *Machine) emit(b *Beat) {
	m.speech.stamp = max(m.speech.stamp+1, m.now)
	b.Stamp = m.speech.stamp
	m.out.Beats = append(m.out.Beats, b)
}
