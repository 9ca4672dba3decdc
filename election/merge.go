package election

// settleRivals makes one active of two. It reports whether that is under way.
func (m *Machine) settleRivals() bool {
	contested, yieldedToUs := false, false
	for _, p := range m.contacts.peers {
		if p.heard && p.beat.Stance.Yielded == m.appointment() {
			yieldedToUs = true
			m.judge(p)
		}
		// While we have a lease nobody else can be active, so a heartbeat that says
		// otherwise was delayed. Only if they keep coming, as after an operator's
		// recover on the other side, is there a real rival.
		persists := m.rivals.watch(p)
		if !p.in(Active) || m.lease.needed() && !persists {
			continue
		}
		contested = true
		if reason := m.contest(p, persists); reason != "" {
			m.rivals.yieldTo(Appointment{p.Name, p.beat.Stance.Epoch})
			m.warn(TopicElection, "%s and %s are both active; %s gives way: %s", m.cfg.Self, p.Name, m.cfg.Self, reason)
			m.release(p.Name, "two actives met: "+reason)
			return true
		}
	}
	switch {
	case contested:
		return !m.stopping
	case yieldedToUs || m.rivals.win.To != "" || m.epochs.last != m.appointment() && m.rivals.mayOutbid():
		m.reappoint()
	case !m.cfg.Quorum && m.contacts.has(m.suspect):
		m.rivals.reannounce()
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
	case !p.mutual, m.rivals.overrules == theirs:
		return ""
	}
	d, overruled := m.judge(p), p.beat.Stance.Overrules == m.appointment()
	switch {
	case overruled && d.Winner.Name != p.Name:
		return p.Name + " has won"
	case overruled, m.self.ID > p.ID && d.Winner.Name != m.cfg.Self:
		return d.String()
	case m.self.ID > p.ID:
		m.rivals.overrule(theirs)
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
	if d.Winner.Name == m.cfg.Self && m.rivals.win.To == "" {
		m.rivals.won(call{trigger: TriggerMerge, cause: p.Name + " was active too"}.record(m.cfg.Self, d, table))
	}
	return d
}

// reappoint takes an epoch above all that a rival may have used.
func (m *Machine) reappoint() {
	epoch := m.epochs.next()
	if !m.epochs.usable(epoch) {
		return
	}
	record := m.rivals.win
	if record.To == "" {
		table := m.tabulate(m.cfg.Self, isMutual)
		d := Decision{Winner: column(table, m.cfg.Self), Criterion: Incumbent}
		record = call{trigger: TriggerMerge, cause: "another supervisor was active during a split"}.record(m.cfg.Self, d, table)
	}
	record.Epoch, record.Kept = epoch, true
	m.role.renumber(epoch)
	m.voter.backSelf(epoch)
	m.epochs.appoint(m.appointment())
	m.rivals.outbid()
	m.do(Effect{Action: Reappoint, Epoch: epoch, Reason: record.Reason, Record: record, Deferred: !m.role.term.serving})
}
