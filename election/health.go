package election

import (
	"fmt"
	"hash/crc32"
	"slices"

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

// A dampedGroup is a group together with its damper.
type dampedGroup struct {
	Group
	key    uint32
	damper damping.Damper
	up     bool // the damped state that was last acted on
}

func groupKey(name string) uint32 { return crc32.ChecksumIEEE([]byte(name)) }

// health turns this supervisor's raw measurements into its column of the
// election table, and calls an election when that gets worse.
type health struct {
	*env
	calls *calls

	local   Local
	groups  []dampedGroup
	fitness Fitness // its slices are shared with heartbeats, and never changed
	due     moment  // when the damped states must next be worked out
	allDeaf bool    // as last logged

	// A supervisor that lost the role to an active-only check cannot run that
	// check again, so it is penalised instead: it counts as unhealthy for a while.
	losses       int
	penaltyUntil moment
	wellSince    moment // since when such checks have passed on whoever is active
}

// observe passes each group's raw state to its damper.
func (h *health) observe(local Local) {
	h.local, h.groups, h.due = local, h.damp(h.groups, local.Groups), never
}

func (h *health) damp(old []dampedGroup, raws []Group) []dampedGroup {
	groups, now := make([]dampedGroup, len(raws)), h.clock()
	for i, raw := range raws {
		at := i
		if i >= len(old) || old[i].Name != raw.Name {
			at = slices.IndexFunc(old, func(g dampedGroup) bool { return g.Name == raw.Name })
		}
		if at < 0 {
			groups[i] = dampedGroup{raw, groupKey(raw.Name), damping.New(h.cfg.Damping, raw.Up), raw.Up}
			continue
		}
		g := old[at]
		if raw.Downs > g.Downs { // it went down since we looked, whatever it is now
			g.damper.Observe(now, true)
			g.damper.Observe(now, false)
		}
		g.damper.Observe(now, raw.Up)
		g.Group = raw
		groups[i] = g
	}
	return groups
}

func (h *health) reconfigure() {
	for i := range h.groups {
		h.groups[i].damper.Reconfigure(h.cfg.Damping)
	}
	h.due = never
}

// A situation is what health needs to know of the rest of the machine.
type situation struct {
	leads      bool  // this supervisor is active
	active     *peer // or that one is
	linksCount bool  // feature interface_election
}

// assess brings the fitness up to date, and reports if more than its freshness changed.
func (h *health) assess(s situation) (changed bool) {
	if h.reached(h.due) {
		changed = h.assessGroups(s.linksCount)
	}
	h.fitness.Struck = h.penalised(s) && h.local.Failing == "" || h.local.ActiveOnly
	healthy := h.local.Failing == "" && !h.fitness.Struck
	if h.fitness.Healthy && h.local.Failing != "" {
		h.calls.add(call{trigger: TriggerCheckFailed, cause: "on " + h.cfg.Self + ", " + h.local.Failing})
	}
	changed = changed || h.fitness.Healthy != healthy
	h.fitness.Healthy, h.fitness.Freshness = healthy, h.local.Freshness
	return changed
}

// assessGroups reads the dampers, and calls an election for a group that is lost.
func (h *health) assessGroups(linksCount bool) (changed bool) {
	var up, down []uint32
	h.due = forever
	for i := range h.groups {
		g := &h.groups[i]
		switch was := h.readDamper(g); {
		case g.up && !was:
			h.note(TopicGroup, "", "group %s counts as up again", g.Name)
		case was && !g.up && linksCount:
			h.calls.add(call{trigger: TriggerGroupLost, cause: h.loss(g)})
		}
		if g.up {
			up = append(up, g.key)
		} else {
			down = append(down, g.key)
		}
	}
	h.wakeAt(h.due)
	if slices.Equal(up, h.fitness.Up) && slices.Equal(down, h.fitness.Down) {
		return false
	}
	h.fitness.Up, h.fitness.Down = up, down
	return true
}

// readDamper updates a group's damped state, and returns the one before.
func (h *health) readDamper(g *dampedGroup) (was bool) {
	now := h.clock()
	if wait := g.damper.Wait(now); wait > 0 {
		h.due = min(h.due, h.now+wait)
	}
	was, g.up = g.up, g.damper.Up(now)
	return was
}

func (h *health) loss(g *dampedGroup) string {
	if g.Detail == "" {
		return fmt.Sprintf("%s lost %s for a moment", h.cfg.Self, g.Name)
	}
	return fmt.Sprintf("%s lost %s: %s", h.cfg.Self, g.Name, g.Detail)
}

// lostRole begins a penalty, if the role was lost to an active-only check.
func (h *health) lostRole() {
	if h.local.ActiveOnly {
		h.losses, h.penaltyUntil, h.wellSince = h.losses+1, h.now+h.cfg.Damping.UpHold, h.now
	}
}

// penalised reports whether an earlier loss of the role still counts against this
// supervisor. A first one does for up_hold. A second does until some active keeps
// well, so that a fault which all supervisors share stops moving the role.
func (h *health) penalised(s situation) bool {
	if h.losses == 0 {
		return false
	}
	well := s.leads && !h.local.ActiveOnly
	if s.active != nil {
		well = !s.active.beat.Fitness.Struck
	}
	if !well {
		h.wellSince = h.now
	} else if h.reached(h.wellSince + h.cfg.forgiveness()) {
		h.losses = 0
		return false
	}
	return !s.leads && (h.losses > 1 || !h.reached(h.penaltyUntil))
}

const personNeeded = "every supervisor in contact has all its required groups down; a person is needed"

// warnIfAllDeaf logs it when no election can help any more.
func (h *health) warnIfAllDeaf(allDeaf bool) {
	if allDeaf && !h.allDeaf {
		h.warn(TopicElection, personNeeded)
	}
	h.allDeaf = allDeaf
}

// hasCarrier is true too for a supervisor that is not required to have any.
func (h *health) hasCarrier() bool {
	linked := false
	for i := range h.groups {
		g := &h.groups[i]
		if g.Carrier {
			return true
		}
		linked = linked || !g.Linkless
	}
	return !linked
}

// mayBeShared reports whether something has failed here that a peer may have
// lost too, without knowing it yet: a probe target, managed nodes, a service.
func (h *health) mayBeShared() bool {
	return h.local.Failing != "" && !h.local.ActiveOnly ||
		slices.ContainsFunc(h.groups, func(g dampedGroup) bool { return !g.Up && (g.Carrier || g.Linkless) })
}

func (f *Fitness) groups() int { return len(f.Up) + len(f.Down) }

// deaf reports whether every required group is down.
func (f *Fitness) deaf() bool { return len(f.Up) == 0 && len(f.Down) > 0 }
