package election

import (
	"cmp"
	"fmt"
	"slices"
)

// Local is what a supervisor measures of itself, before damping.
type Local struct {
	Groups []Group
	// Failing says which check fails and why; it is empty while all pass.
	Failing string
	// ActiveOnly says that a check that only the active runs is among them.
	ActiveOnly bool
	Freshness  Freshness

	// Links has a group for each interface that is to carry a virtual address.
	Links []Group
	// Paths has one for the interface of each heartbeat path of a pair.
	Paths []Group
	// Unusable says why an address would not work here, whatever its link's state.
	Unusable string
	// Occupied says that another program has held a virtual address on this box
	// since before the start. The role is then that program's until it lets go.
	Occupied bool
	// FailedStart says which part of the role this active could not start.
	FailedStart string
	// Pending says that a check or probe has had no result since the start, and
	// is given above as passing.
	Pending bool
}

// health turns this supervisor's measurements into its column of the election
// table, and calls an election when that gets worse.
type health struct {
	*env
	calls *calls

	local           Local
	required, links groups
	penalty         penalty
	measuredAt      moment // when a result was last pending

	fitness Fitness // its slices are shared with heartbeats, and never changed
	allDeaf bool    // as last logged
}

func newHealth(e *env, c *calls) health {
	return health{env: e, calls: c, required: groups{env: e}, links: groups{env: e}, penalty: penalty{env: e}}
}

func (h *health) observe(local Local) {
	if h.local.Pending {
		h.measuredAt = h.now
	}
	h.local = local
	h.required.observe(local.Groups)
	h.links.observe(local.Links)
}

// cabled reports whether no group and no address's link is down for want of carrier.
func (h *health) cabled() bool {
	return !slices.ContainsFunc(h.local.Groups, lacksCarrier) && !slices.ContainsFunc(h.local.Links, lacksCarrier)
}

// presumeCabled makes the first assessment take a missing carrier for a loss.
// Any other group that is down at a start may only be waiting for its results.
func (h *health) presumeCabled() {
	h.required.presumeCabled()
	h.links.presumeCabled()
}

func (h *health) reconfigure() {
	h.required.reconfigure()
	h.links.reconfigure()
}

// A situation is what health needs to know of the rest of the machine.
type situation struct {
	leads, parked bool  // this supervisor is active, or is about to adopt the role
	active        *peer // the peer that is active, if one is
	linksCount    bool  // feature interface_election
}

// assess brings the fitness up to date, and reports if more than its freshness changed.
func (h *health) assess(s situation) (changed bool) {
	old, f := h.fitness, &h.fitness
	changed = h.assessGroups(s.linksCount)

	faulty := h.local.ActiveOnly || h.local.FailedStart != ""
	activeIsWell := s.leads && !faulty
	if s.active != nil {
		activeIsWell = !s.active.beat.Fitness.Struck
	}
	penalised := h.penalty.stands(activeIsWell) && !s.leads
	f.Struck = faulty || penalised && h.local.Failing == ""
	h.assessAbility(s.linksCount, penalised && h.penalty.unable)

	// A result that is still to come costs no active its role, and wins no standby it.
	unproven := h.local.Pending && !s.leads && !s.parked
	f.Healthy = h.local.Failing == "" && !h.local.ActiveOnly && !unproven && (!penalised || h.penalty.unable)
	if old.Healthy && h.local.Failing != "" {
		h.calls.add(call{trigger: TriggerCheckFailed, cause: "on " + h.cfg.Self + ", " + h.local.Failing})
	}
	f.Pending, f.Freshness = h.local.Pending, h.local.Freshness
	return changed || old.Healthy != f.Healthy || old.Ability != f.Ability
}

// assessGroups calls an election for a required group that is lost.
func (h *health) assessGroups(linksCount bool) (changed bool) {
	updated := h.required.update(func(g *dampedGroup) {
		if g.up {
			h.note(TopicGroup, "", "group %s counts as up again", g.Name)
		} else if linksCount {
			h.calls.add(call{trigger: TriggerGroupLost, cause: h.loss(g)})
		}
	})
	if !updated {
		return false
	}
	up, down := h.required.keys()
	changed = !slices.Equal(up, h.fitness.Up) || !slices.Equal(down, h.fitness.Down)
	h.fitness.Up, h.fitness.Down = up, down
	return changed
}

// assessAbility calls an election when the box can no longer carry the role.
func (h *health) assessAbility(linksCount, penalised bool) {
	var lost string
	h.links.update(func(g *dampedGroup) {
		if !g.up {
			lost = h.loss(g)
		}
	})
	fault, was := cmp.Or(h.local.Unusable, h.local.FailedStart), h.fitness.Ability
	switch {
	case fault != "" || linksCount && !h.links.allUp():
		h.fitness.Ability = AbilityUnable
	case penalised:
		h.fitness.Ability = AbilityPenalised
	default:
		h.fitness.Ability = AbilityAble
	}
	switch {
	case was == AbilityUnable || h.fitness.Ability != AbilityUnable:
	case fault != "":
		h.calls.add(call{trigger: TriggerUnable, cause: "on " + h.cfg.Self + ", " + fault})
	case lost != "":
		h.calls.add(call{trigger: TriggerUnable, cause: lost})
	}
}

func (h *health) loss(g *dampedGroup) string {
	if g.Detail == "" {
		return fmt.Sprintf("%s lost %s for a moment", h.cfg.Self, g.Name)
	}
	return fmt.Sprintf("%s lost %s: %s", h.cfg.Self, g.Name, g.Detail)
}

// lostRole imposes a penalty, if the role was lost to a fault that only an active can find.
func (h *health) lostRole() {
	if h.local.ActiveOnly || h.local.FailedStart != "" {
		h.penalty.impose(h.local.FailedStart != "")
	}
}

const personNeeded = "every supervisor in contact has all its required groups down; a person is needed"

// warnIfAllDeaf logs it when no election can help any more.
func (h *health) warnIfAllDeaf(allDeaf bool) {
	if allDeaf && !h.allDeaf {
		h.warn(TopicElection, personNeeded)
	}
	h.allDeaf = allDeaf
}

// mayBeShared reports whether something has failed here that a peer may have
// lost too, without knowing it yet: a probe target, managed nodes, a service.
func (h *health) mayBeShared() bool {
	return h.local.Failing != "" && !h.local.ActiveOnly ||
		slices.ContainsFunc(h.required.list, func(g dampedGroup) bool { return !g.Up && (g.Carrier || g.Linkless) })
}

func (f *Fitness) groups() int { return len(f.Up) + len(f.Down) }

// deaf reports whether every required group is down.
func (f *Fitness) deaf() bool { return len(f.Up) == 0 && len(f.Down) > 0 }

func (f *Fitness) unable() bool { return f.Ability != AbilityUnknown && f.Ability != AbilityAble }
