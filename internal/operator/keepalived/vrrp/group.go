package vrrp

import (
	"cmp"
	"slices"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

func (r *reader) group(section *conf.Statement) {
	g := &Group{Watch: Watch{At: section, Name: section.Word(1)}}
	if len(section.Words) != 2 || slices.ContainsFunc(r.groups, func(other *Group) bool { return other.Name == g.Name }) {
		r.noteAll(section, report.Ignored, "a group needs a name of its own, in one word")
		return
	}
	for _, s := range section.Block {
		switch s.Keyword() {
		case "group":
			r.note(s, report.NotNeeded, SeeItsLines)
			g.members = append(g.members, s.Block...)
		case "global_tracking", "sync_group_tracking_weight":
			g.Weighs = true
			r.note(s, report.NotNeeded, "whatever is tracked counts for the whole cluster")
		case "notify_priority_changes":
			r.note(s, report.NotNeeded, ownProcess)
		default:
			if !r.watchSetting(&g.Watch, s) {
				r.unknown(s, section)
				continue
			}
		}
		r.strayBlock(s)
	}
	r.groups = append(r.groups, g)
}

// formRoles puts each instance into the first group that names it, or else into a role of its own.
func (r *reader) formRoles() {
	grouped := map[*Instance]bool{}
	for _, g := range r.groups {
		role := &Role{Name: g.Name, Group: g}
		for _, s := range g.members {
			for _, name := range s.Words {
				switch v := r.named[name]; {
				case v == nil:
					r.malformed(s, "there is no instance "+name)
				case grouped[v]:
					r.note(s, report.Ignored, name+" is in a group already")
				default:
					grouped[v], role.Instances = true, append(role.Instances, v)
					r.note(s, report.Carried, "it moves with the group")
				}
			}
		}
		if len(role.Instances) == 0 {
			r.noteAll(g.At, report.Ignored, "the group has no instance")
			continue
		}
		// The boxes may list the members in different orders, and must agree on the first.
		slices.SortStableFunc(role.Instances, func(a, b *Instance) int { return cmp.Compare(a.VRID.Value, b.VRID.Value) })
		r.resolveTracks(&g.Watch)
		r.Roles = append(r.Roles, role)
	}
	for _, v := range r.instances {
		if !grouped[v] {
			r.Roles = append(r.Roles, &Role{Name: v.Name, Instances: []*Instance{v}})
		}
	}
}

// Watches returns those of the instances, and then the group's.
func (role *Role) Watches() []*Watch {
	var all []*Watch
	for _, v := range role.Instances {
		all = append(all, &v.Watch)
	}
	if role.Group != nil {
		all = append(all, &role.Group.Watch)
	}
	return all
}
