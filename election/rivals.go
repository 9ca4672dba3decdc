package election

import (
	"time"
)

// reannounce is how often the active of a pair announces the addresses while
// its peer is not heard: the peer may have had them, and given way unheard.
const reannounce = 5 * time.Second

// settleRivals makes one active of two. It reports whether that is under way.
func (m *Machine) settleRivals() bool {
	contested, yielded := false, false
	for _, p := range m.peers {
		m.track(&p.rivalSince, p.in(Active))
		if p.heard && p.beat.Stance.Yielded == m.appointment() {
			yielded = true
			m.judge(p)
		}
		if p.mutual && !p.in(Active) {
			m.me.Unheard = false
		}
		// Beside a lease, a rival's beat is a late one unless more keep coming.
		persists := p.lastHeard >= p.rivalSince+m.timeout(p)
		if !p.in(Active) || m.needsMajority() && !persists {
			continue
		}
		contested = true
		if reason := m.contest(p, persists); reason != "" {
			m.me.Yielded = Appointment{p.Name, p.beat.Stance.Epoch}
			m.warn(TopicElection, "%s and %s are both active; %s gives way: %s", m.cfg.Self, p.Name, m.cfg.Self, reason)
			m.drop(p.Name, "two actives met: "+reason)
			return true
		}
	}
	switch {
	case contested:
		return !m.stopping
	case yielded || m.term.merge.To != "" || m.me.Last != m.appointment():
		m.reappoint()
	case !m.cfg.Quorum && m.find(m.suspect) != nil && m.reached(m.term.announced+reannounce):
		m.term.announced = m.now
		m.do(Effect{Action: Announce})
	}
	return false
}

// contest returns why this active must give way to a rival, or "". Their views
// may differ for a moment, so only the one with the higher id judges.
func (m *Machine) contest(p *peer, persists bool) string {
	theirs := Appointment{p.Name, p.beat.Stance.Epoch}
	switch {
	case !p.mutual && persists:
		return p.Name + " does not hear it"
	case !p.mutual, m.me.Overrules == theirs:
		return ""
	}
	d := m.judge(p)
	switch {
	case p.beat.Stance.Overrules == m.appointment() && d.Winner.Name != p.Name:
		return p.Name + " has won"
	case p.beat.Stance.Overrules == m.appointment(), m.self.ID > p.ID && d.Winner.Name != m.cfg.Self:
		return d.String()
	case m.self.ID > p.ID:
		m.me.Overrules = theirs
	}
	return ""
}

// judge ranks this active against a rival, and keeps the record of a win.
func (m *Machine) judge(p *peer) Decision {
	table := m.tabulate("", func(other *peer) bool { return other == p })
	for i, c := range table {
		table[i].Incumbent = !m.stanceOf(c.Name).Unheard
	}
	d := Decide(table)
	if d.Winner.Name == m.cfg.Self && m.term.merge.To == "" {
		m.term.merge = call{trigger: TriggerMerge, cause: p.Name + " was active too"}.record(m.cfg.Self, d, table)
	}
	return d
}

// reappoint takes an epoch above all that a rival may have used.
func (m *Machine) reappoint() {
	epoch := m.me.Floor + 1
	if !m.covered(epoch) {
		return
	}
	record := m.term.merge
	if record.To == "" {
		table := m.tabulate(m.cfg.Self, isMutual)
		d := Decision{Winner: column(table, m.cfg.Self), Criterion: Incumbent}
		record = call{trigger: TriggerMerge, cause: "another supervisor was active during a split"}.record(m.cfg.Self, d, table)
	}
	record.Epoch, record.Kept = epoch, true
	m.me.Epoch, m.voter.grant.Epoch, m.me.Overrules, m.term.merge = epoch, epoch, Appointment{}, Record{}
	m.setLast(m.appointment())
	m.do(Effect{Action: Reappoint, Epoch: epoch, Reason: record.Reason, Record: record})
}
