package election

import "slices"

// tabulate sets this supervisor and the chosen peers side by side. The result
// is valid until the next call.
func (m *Machine) tabulate(incumbent string, chosen func(*peer) bool) []Candidate {
	return m.tabulateWith(&m.settings, nil, incumbent, chosen)
}

// tabulateWith does so under other settings, and with some groups taken down.
func (m *Machine) tabulateWith(s *Settings, down []Assumption, incumbent string, chosen func(*peer) bool) []Candidate {
	var space [8]*Fitness
	fits := space[:0]
	m.table = m.table[:0]
	for _, member := range m.cfg.Members {
		fit, allowed := &m.own.fitness, m.allowedBy(s, member)
		if member.Name != m.cfg.Self {
			p := m.peer(member.Name)
			if !p.supervisor() || !chosen(p) {
				continue
			}
			// Its own file may forbid what ours allows.
			_, set := s.flag(AllowedFlag, p.Name)
			fit, allowed = &p.beat.Fitness, allowed && (set || p.beat.Stance.Unable != NotAllowed)
		} else if member.ID == 0 {
			continue
		}
		fits = append(fits, fit)
		m.table = append(m.table, Candidate{
			Name: member.Name, Allowed: allowed, Rigged: s.rig.Node == member.Name, Healthy: fit.Healthy,
			Incumbent: member.Name == incumbent, Freshness: fit.Freshness, ID: member.ID,
		})
	}
	if m.featureBy(s, InterfaceElection) {
		countRequired(m.table, fits, down)
	}
	return m.table
}

// countRequired counts the groups that are up. While candidates have different
// numbers of groups it counts only those that all have, so that a group can be
// added to one box at a time.
func countRequired(table []Candidate, fits []*Fitness, down []Assumption) {
	alike := true
	for _, f := range fits {
		alike = alike && f.groups() == fits[0].groups()
	}
	for i, fit := range fits {
		if alike && len(down) == 0 {
			table[i].Required = len(fit.Up)
			continue
		}
		for _, key := range fit.Up {
			lacks := func(f *Fitness) bool { return !slices.Contains(f.Up, key) && !slices.Contains(f.Down, key) }
			assumed := func(a Assumption) bool { return a.Node == table[i].Name && groupKey(a.Group) == key }
			if (alike || !slices.ContainsFunc(fits, lacks)) && !slices.ContainsFunc(down, assumed) {
				table[i].Required++
			}
		}
	}
}

func (f *Fitness) groups() int { return len(f.Up) + len(f.Down) }

func column(table []Candidate, name string) Candidate {
	if i := slices.IndexFunc(table, func(c Candidate) bool { return c.Name == name }); i >= 0 {
		return table[i]
	}
	return Candidate{Name: name}
}

// preempting drops the criteria that favour whoever has the role already.
func preempting(table []Candidate) []Candidate {
	for i := range table {
		table[i].Incumbent, table[i].Freshness = false, Freshness{}
	}
	return table
}

// unable returns why this member can be nobody's successor.
func (m *Machine) unable() Obstacle {
	switch {
	case m.stopping:
		return Stopping
	case m.needsMajority() && m.count(isMutual) < m.others():
		return NoMajority
	case m.isolated():
		return Isolated
	case m.lagging():
		return Lagging
	case !m.allowed():
		return NotAllowed
	}
	return NoObstacle
}

// lagging reports whether this standby's data is too far behind the active's or,
// while there is none, behind that of the last active or of anyone in contact.
func (m *Machine) lagging() bool {
	own, vacant := m.own.fitness.Freshness, m.find(isActive) == nil
	return m.me.Phase != Active && m.find(func(p *peer) bool {
		theirs := p.beat.Fitness.Freshness
		return own.Behind(theirs) > m.cfg.MaxLag && (p == m.vacancy.watched || vacant && p.heard && theirs.Compare(own) > 0 && m.vacancy.returning.trigger == "")
	}) != nil
}

// isolated reports whether this box of a pair is cut off from everything. It
// knows so well before its peer would replace it.
func (m *Machine) isolated() bool {
	if m.cfg.Quorum || m.hasCarrier() {
		return false
	}
	return m.find(func(p *peer) bool { return p.heard && !m.reached(p.lastHeard+m.timeout(p)*2/3) }) == nil
}

// able matches a standby that belongs in the table, which says if it is allowed.
func able(p *peer) bool {
	unable := p.beat.Stance.Unable
	return p.mutual && p.supervisor() && p.in(Standby) && (unable == NoObstacle || unable == NotAllowed)
}

// eligible matches a standby that may be chosen automatically.
func (m *Machine) eligible(p *peer) bool {
	return able(p) && !p.beat.Stance.Barred && m.reached(p.barredUntil) &&
		(m.me.Phase != Active || p.beat.Fitness.Freshness.Behind(m.own.fitness.Freshness) <= m.cfg.MaxLag)
}
