package election

import "slices"

// tabulate sets this supervisor and the chosen peers side by side. The result
// is valid until the next call.
func (m *Machine) tabulate(incumbent string, chosen func(*peer) bool) []Candidate {
	return m.tabulateWith(&m.gate.settings, nil, incumbent, chosen)
}

// tabulateWith does so under other settings, and with some groups taken down.
func (m *Machine) tabulateWith(s *Settings, down []Assumption, incumbent string, chosen func(*peer) bool) []Candidate {
	var space [8]*Fitness
	fits := space[:0]
	m.table = m.table[:0]
	for _, member := range m.cfg.Members {
		fit, allowed := &m.health.fitness, s.allows(member)
		if member.Name != m.cfg.Self {
			p := m.contacts.named(member.Name)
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
	// A release that does not report its ability does not rank by it either, and
	// all must rank alike, or each could leave the role to the other.
	if !slices.ContainsFunc(fits, func(f *Fitness) bool { return f.Ability == AbilityUnknown }) {
		for i, fit := range fits {
			m.table[i].Unable = fit.unable()
		}
	}
	if s.feature(InterfaceElection, &m.cfg) {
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

// outranksIn reports whether both are in the table, and the first ranks higher.
func outranksIn(table []Candidate, name, other string) bool {
	i := slices.IndexFunc(table, func(c Candidate) bool { return c.Name == name })
	j := slices.IndexFunc(table, func(c Candidate) bool { return c.Name == other })
	return i >= 0 && j >= 0 && table[i].outranks(&table[j])
}

func (m *Machine) fitnessOf(node string) *Fitness {
	if p := m.contacts.named(node); p != nil {
		return &p.beat.Fitness
	}
	return &m.health.fitness
}
