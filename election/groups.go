package election

import (
	"hash/crc32"
	"slices"

	"github.com/regent/regent/damping"
)

// A Group is the raw state of a required group.
type Group struct {
	Name string
	Up   bool
	// Carrier says that it has interfaces, and enough of them are up.
	Carrier bool
	// Linkless marks a group without interfaces.
	Linkless bool
	// Downs counts the transitions to down, so that no brief one is missed.
	Downs  uint64
	Detail string // why it is down
}

// groupKey stands for a group's name in heartbeats.
func groupKey(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) }

// groups passes raw states through package damping, which holds an up back for
// damping.up_hold after the last down.
type groups struct {
	*env
	list []dampedGroup
	due  moment // when a damped state may next change
}

type dampedGroup struct {
	Group
	key    uint32
	damper damping.Damper
	up     bool // the damped state, as of the last update
}

// observe gives each damper its group's raw state. A new group is taken as it is.
func (s *groups) observe(raws []Group) {
	list, now := s.list, s.clock()
	if !slices.EqualFunc(list, raws, func(g dampedGroup, raw Group) bool { return g.Name == raw.Name }) {
		list = make([]dampedGroup, len(raws))
	}
	for i, raw := range raws {
		at := i
		if i >= len(s.list) || s.list[i].Name != raw.Name {
			at = slices.IndexFunc(s.list, func(g dampedGroup) bool { return g.Name == raw.Name })
		}
		if at < 0 {
			list[i] = dampedGroup{raw, groupKey(raw.Name), damping.New(s.cfg.Damping, raw.Up), raw.Up}
			continue
		}
		g := s.list[at]
		if raw.Downs > g.Downs { // it went down since we looked, whatever it is now
			g.damper.Observe(now, true)
			g.damper.Observe(now, false)
		}
		g.damper.Observe(now, raw.Up)
		g.Group = raw
		list[i] = g
	}
	s.list, s.due = list, never
}

func (s *groups) reconfigure() {
	for i := range s.list {
		s.list[i].damper.Reconfigure(s.cfg.Damping)
	}
	s.due = never
}

// update reads the dampers, if any may have changed, and reports if it did. It
// calls changed for each group whose damped state is new.
func (s *groups) update(changed func(*dampedGroup)) bool {
	if !s.reached(s.due) {
		return false
	}
	now := s.clock()
	s.due = forever
	for i := range s.list {
		g := &s.list[i]
		if wait := g.damper.Wait(now); wait > 0 {
			s.due = min(s.due, s.now+wait)
		}
		if up := g.damper.Up(now); up != g.up {
			g.up = up
			changed(g)
		}
	}
	s.wakeAt(s.due)
	return true
}

// keys returns the groups that count as up, and the others.
func (s *groups) keys() (up, down []uint32) {
	for i := range s.list {
		if g := &s.list[i]; g.up {
			up = append(up, g.key)
		} else {
			down = append(down, g.key)
		}
	}
	return up, down
}

func (s *groups) allUp() bool {
	for i := range s.list {
		if !s.list[i].up {
			return false
		}
	}
	return true
}

// hasCarrier is true too if no group has an interface.
func (s *groups) hasCarrier() bool {
	linked := false
	for i := range s.list {
		g := &s.list[i]
		if g.Carrier {
			return true
		}
		linked = linked || !g.Linkless
	}
	return !linked
}

func (s *groups) views() []GroupView {
	views := make([]GroupView, len(s.list))
	for i := range s.list {
		g := &s.list[i]
		views[i] = GroupView{g.Group, g.up, g.damper.Wait(s.clock())}
	}
	return views
}

func lacksCarrier(g Group) bool { return !g.Up && !g.Linkless && !g.Carrier }

// presumeCabled has the next update report each group that lacks carrier as having gone down.
func (s *groups) presumeCabled() {
	for i := range s.list {
		g := &s.list[i]
		g.up = g.up || lacksCarrier(g.Group)
	}
}
