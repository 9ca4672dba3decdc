package keepalived

import (
	"cmp"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
)

// rank turns priorities into ids, and settles whether the preferred box gets the role back.
func (im *importer) rank(c *cluster) {
	var guessed []string
	for _, m := range c.members {
		v := c.roleOf(m).Instances[0]
		if m.priority = v.Priority.Value; m.role == nil {
			guessed = append(guessed, m.name)
			if m.priority++; looksPreferred(v) {
				m.priority -= 2
			}
		}
	}
	// Between equal priorities, the box that starts as MASTER keeps the role; else the higher address wins.
	ranked := slices.SortedFunc(slices.Values(c.members), func(a, b *member) int {
		return cmp.Or(cmp.Compare(a.priority, b.priority), cmp.Compare(startsAsMaster(a), startsAsMaster(b)), a.addresses[0].Compare(b.addresses[0]))
	})
	for i, m := range ranked {
		m.id = i + 1
	}
	top, next := ranked[len(ranked)-1], ranked[len(ranked)-2]
	decider := c.roleOf(top).Instances
	tied := top.role != nil && next.role != nil && top.priority == next.priority
	c.preempt = !tied && !slices.ContainsFunc(decider, func(v *vrrp.Instance) bool { return v.NoPreempt.Value })
	for _, v := range decider {
		c.preemptAfter = max(c.preemptAfter, v.PreemptDelay.Value)
	}
	if guessed != nil {
		relation := "higher"
		if looksPreferred(c.lead.role.Instances[0]) {
			relation = "lower"
		}
		im.assume("In %s, %s has the same settings as %s, and a %s priority than its %d. To be sure, import every box's file together.",
			c.name, strings.Join(guessed, " and "), c.lead.name, relation, c.lead.priority)
	}
	for _, m := range c.members {
		if m.role == nil && m.config != nil {
			im.note(headOf(c.lead.role), report.NeedsPerson, "%s's file has no such role; it is a supervisor of %s all the same", m.name, c.name)
		}
		if m.role != nil {
			im.notePriorities(c, m, top, tied)
		}
	}
}

// looksPreferred guesses from one box's file whether it is the one that is meant to serve.
func looksPreferred(v *vrrp.Instance) bool {
	return v.Master.Value || v.Priority.Value > vrrp.DefaultPriority
}

func startsAsMaster(m *member) int {
	if m.role != nil && m.role.Instances[0].Master.Value {
		return 1
	}
	return 0
}

func (im *importer) notePriorities(c *cluster, m, top *member, tied bool) {
	for i, v := range m.role.Instances {
		im.note(v.Priority.At, report.Carried, "%s has id %d of %d, and the highest is preferred", m.name, m.id, len(c.members))
		if theirs := c.roleOf(top).Instances; top.role != nil && i < len(theirs) && v.Priority.Value > theirs[i].Priority.Value {
			im.note(v.Priority.At, report.Differs, "the group's instances prefer different boxes; the cluster follows %s, and prefers %s", theirs[0].Name, top.name)
		}
		if tied && m.priority == top.priority {
			im.note(v.Priority.At, report.Carried, "the priorities are equal, so no box takes the role back")
		}
		switch {
		case c.roleOf(top) != m.role:
			const detail = "only the file of the preferred box, %s, decides about preemption"
			im.note(v.NoPreempt.At, report.NotNeeded, detail, top.name)
			im.note(v.PreemptDelay.At, report.NotNeeded, detail, top.name)
		case c.preempt:
			im.note(v.NoPreempt.At, report.Carried, "features.preempt")
			im.note(v.PreemptDelay.At, report.Carried, "election.preempt_after")
		default:
			im.note(v.NoPreempt.At, report.Carried, "features.preempt stays off")
			im.note(v.PreemptDelay.At, report.NotNeeded, "no box takes the role back")
		}
	}
}
