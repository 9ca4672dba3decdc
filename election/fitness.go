package election

import (
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/regent/regent/damping"
)

// Local is what a supervisor measures of itself, before damping.
type Local struct {
	Groups []Group
	// Failing says which check fails and why; it is empty while all pass.
	Failing string
	// ActiveOnly says that a check that only the active runs is among them.
	ActiveOnly bool
	Freshness  Freshness
}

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

type group struct {
	Group
	key    uint32
	damper damping.Damper
	up     bool // the damped state that was last acted on
}

// measures holds this supervisor's own side of the election table.
type measures struct {
	local   Local
	groups  []group
	fitness Fitness       // its slices are shared with beats, and never changed
	due     time.Duration // when the damped state must next be worked out
	allDeaf bool

	// A supervisor that lost the role to an active-only check cannot run that
	// check again, so it counts as unhealthy for a while instead.
	strikes   int
	sickUntil time.Duration
	wellSince time.Duration // since when such checks have passed on whoever is active
}

// strikesForgiven, times up_hold, is how long an active must be healthy to
// show that a fault was not one that all supervisors share.
const strikesForgiven = 4

func groupKey(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) }

// Observe takes new measurements. A group that is new is taken as it is.
func (m *Machine) Observe(now time.Time, local Local) {
	m.advance(now)
	groups := make([]group, len(local.Groups))
	for i, raw := range local.Groups {
		at := i
		if i >= len(m.own.groups) || m.own.groups[i].Name != raw.Name {
			at = slices.IndexFunc(m.own.groups, func(g group) bool { return g.Name == raw.Name })
		}
		if at < 0 {
			groups[i] = group{raw, groupKey(raw.Name), damping.New(m.cfg.Damping, raw.Up), raw.Up}
			continue
		}
		g := m.own.groups[at]
		if raw.Downs > g.Downs {
			if !g.Up {
				g.damper.Observe(now, true)
			}
			g.damper.Observe(now, false)
		}
		g.damper.Observe(now, raw.Up)
		g.Group = raw
		groups[i] = g
	}
	m.own.local, m.own.groups, m.own.due = local, groups, never
}

// assess brings the fitness up to date, and calls an election on a loss.
func (m *Machine) assess() {
	o := &m.own
	if m.reached(o.due) {
		m.assessGroups()
	}
	o.fitness.Struck = m.sick() && o.local.Failing == "" || o.local.ActiveOnly
	healthy := o.local.Failing == "" && !o.fitness.Struck
	if o.fitness.Healthy && o.local.Failing != "" {
		m.callElection(call{trigger: TriggerCheckFailed, cause: "on " + m.cfg.Self + ", " + o.local.Failing})
	}
	if o.fitness.Healthy != healthy || o.fitness.Freshness != o.local.Freshness && m.find(isReleasing) != nil {
		m.speech.urgent = true
	}
	o.fitness.Healthy, o.fitness.Freshness = healthy, o.local.Freshness
	was := o.allDeaf
	if o.allDeaf = m.everyoneDeaf(); o.allDeaf && !was {
		m.warn(TopicElection, personNeeded)
	}
}

func isReleasing(p *peer) bool { return p.in(Releasing) }

func (m *Machine) assessGroups() {
	o, now := &m.own, m.clock()
	var up, down []uint32
	o.due = forever
	for i := range o.groups {
		g := &o.groups[i]
		was := g.up
		if g.up = g.damper.Up(now); g.up {
			up = append(up, g.key)
		} else {
			down = append(down, g.key)
		}
		if wait := g.damper.Wait(now); wait > 0 {
			o.due = min(o.due, m.now+wait)
		}
		switch {
		case g.up && !was:
			m.note(TopicGroup, "", "group %s counts as up again", g.Name)
		case was && !g.up && m.feature(InterfaceElection):
			cause := fmt.Sprintf("%s lost %s: %s", m.cfg.Self, g.Name, g.Detail)
			if g.Detail == "" {
				cause = fmt.Sprintf("%s lost %s for a moment", m.cfg.Self, g.Name)
			}
			m.callElection(call{trigger: TriggerGroupLost, cause: cause})
		}
	}
	if !slices.Equal(up, o.fitness.Up) || !slices.Equal(down, o.fitness.Down) {
		o.fitness.Up, o.fitness.Down, m.speech.urgent = up, down, true
	}
	m.reached(o.due)
}

// sick reports whether an active-only check still counts against this
// supervisor. After a second strike it does until some active keeps passing them,
// so that a fault which all share stops moving the role.
func (m *Machine) sick() bool {
	o := &m.own
	if o.strikes == 0 {
		return false
	}
	well := m.me.Phase == Active && !o.local.ActiveOnly
	if p := m.find(isActive); p != nil {
		well = !p.beat.Fitness.Struck
	}
	if !well {
		o.wellSince = m.now
	} else if m.reached(o.wellSince + strikesForgiven*m.cfg.Damping.UpHold + m.cfg.Immunity) {
		o.strikes = 0
		return false
	}
	return m.me.Phase != Active && (o.strikes > 1 || !m.reached(o.sickUntil))
}

// strike is for an active that gives the role up.
func (m *Machine) strike() {
	if o := &m.own; o.local.ActiveOnly {
		o.strikes, o.sickUntil, o.wellSince = o.strikes+1, m.now+m.cfg.Damping.UpHold, m.now
	}
}

func (f *Fitness) deaf() bool { return len(f.Up) == 0 && len(f.Down) > 0 }

const personNeeded = "every supervisor in contact has all its required groups down; a person is needed"

func (m *Machine) everyoneDeaf() bool {
	present := func(p *peer) bool { return p.heard && p.supervisor() }
	hearing := func(p *peer) bool { return present(p) && !p.beat.Fitness.deaf() }
	if m.self.ID == 0 {
		return m.find(present) != nil && m.find(hearing) == nil
	}
	return m.own.fitness.deaf() && m.find(hearing) == nil
}

// hasCarrier is true too for a supervisor that is not required to have any.
func (m *Machine) hasCarrier() bool {
	linked := false
	for i := range m.own.groups {
		g := &m.own.groups[i]
		if g.Carrier {
			return true
		}
		linked = linked || !g.Linkless
	}
	return !linked
}

// mayBeShared reports whether something has failed here that a peer may have
// lost too, without knowing it yet: a probe target, managed nodes, a service.
func (m *Machine) mayBeShared() bool {
	return m.own.local.Failing != "" && !m.own.local.ActiveOnly ||
		slices.ContainsFunc(m.own.groups, func(g group) bool { return !g.Up && (g.Carrier || g.Linkless) })
}
