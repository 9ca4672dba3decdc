package monitor

import (
	"errors"
	"fmt"
	"slices"
)

// Reconfigure changes what is watched; cfg.Logger and cfg.OnLinkEvent are
// ignored. On return the snapshot has the new groups, with their links read.
// After an error the old configuration stays in force.
//
// A group that keeps its name keeps its listeners, its count of downs and what
// is known of its targets. Giving probes to a group that is up leaves it up
// until they fail. A new group with probes is down until its first answer.
// Listeners are not told that a group was added or removed.
func (m *Monitor) Reconfigure(cfg Config) error {
	cfg, err := cfg.normalized()
	if err != nil {
		return err
	}
	m.reading.Lock()
	defer m.reading.Unlock()
	if m.reader == nil {
		return errStopped
	}
	links, err := m.linksFor(cfg.Groups)
	if err != nil {
		return err
	}
	pace := timing{interval: cfg.ProbeInterval, fall: cfg.ProbeFall}
	groups, err := m.groupsFor(cfg.Groups, pace)
	if err != nil {
		return err
	}
	added, removed := without(groups, m.groups), without(m.groups, groups)
	m.install(groups, links, pace)
	for _, g := range added {
		if g.prober != nil {
			m.startProbing(g)
		}
	}
	m.Poll()
	if err := closeProbers(removed); err != nil {
		m.log.Warn(fmt.Sprintf("A probe socket that is no longer needed did not close: %v.", err), "event", "probe")
	}
	return nil
}

// linksFor returns a link for each name in the groups, reading the new ones.
func (m *Monitor) linksFor(groups []Group) ([]*link, error) {
	var links, added []*link
	var queries []query
	for _, g := range groups {
		for _, name := range g.Interfaces {
			if findLink(links, name) != nil {
				continue
			}
			l := findLink(m.links, name)
			if l == nil {
				l = &link{name: name}
				added, queries = append(added, l), append(queries, query{name: name})
			}
			links = append(links, l)
		}
	}
	readings, err := m.reader.read(nil, queries)
	for i, r := range readings {
		added[i].reading = r
	}
	return links, err
}

// groupsFor returns a group for each configuration: the present one if nothing
// about it changes, else a new one with its sockets open.
func (m *Monitor) groupsFor(configs []Group, pace timing) ([]*group, error) {
	var groups []*group
	for _, cfg := range configs {
		g := findGroup(m.groups, cfg.Name)
		if g != nil && g.equal(cfg) && (g.prober == nil || pace == m.timing) {
			groups = append(groups, g)
			continue
		}
		g = newGroup(cfg)
		if len(cfg.Probes) > 0 {
			var err error
			if g.prober, err = openProber(cfg, pace); err != nil {
				return nil, errors.Join(fmt.Errorf("group %q: %w", cfg.Name, err), closeProbers(without(groups, m.groups)))
			}
		}
		groups = append(groups, g)
	}
	return groups, nil
}

// install puts the groups and links in the place of the present ones.
func (m *Monitor) install(groups []*group, links []*link, pace timing) {
	m.mu.Lock()
	defer m.commit()
	for _, l := range links {
		l.groups = nil
	}
	for _, g := range groups {
		g.links = nil
		for _, name := range g.Interfaces {
			l := findLink(links, name)
			g.links, l.groups = append(g.links, l), append(l.groups, g)
		}
		if old := findGroup(m.groups, g.Name); old == nil {
			g.evaluate()
		} else if old != g {
			g.inherit(old)
			m.evaluate(g)
		}
	}
	for _, g := range without(m.groups, groups) {
		g.retired = true
	}
	m.groups, m.links, m.timing = groups, links, pace
	m.plan, m.dirty = nil, true
}

func findLink(links []*link, name string) *link {
	if i := slices.IndexFunc(links, func(l *link) bool { return l.name == name }); i >= 0 {
		return links[i]
	}
	return nil
}

// without returns those of groups that are not among others.
func without(groups, others []*group) []*group {
	return slices.DeleteFunc(slices.Clone(groups), func(g *group) bool { return slices.Contains(others, g) })
}

func closeProbers(groups []*group) error {
	var err error
	for _, g := range groups {
		if g.prober != nil {
			err = errors.Join(err, g.prober.close())
		}
	}
	return err
}
