package monitor

import (
	"slices"
	"strings"
	"time"
)

// A group derives one GroupState from its links, targets and outside report.
// It does no I/O. The monitor's lock guards it.
type group struct {
	Group
	links   []*link
	targets []target
	prober  *prober // nil without targets
	report  report
	state   GroupState // as last reported
	retired bool       // replaced by a reconfiguration
}

// A report is the last word from outside on an External group.
type report struct {
	up     bool
	detail string
}

// A target tallies the answers of one probe target.
type target struct {
	TargetState
	// presumed lets a target that was added to a group that was up count as
	// answering until there is a verdict, so that a reload is no flap.
	presumed bool
	heard    bool      // since the last tick
	misses   int       // ticks in a row at which it had not been heard
	answered time.Time // when the newest probe that it answered was sent
	failure  string    // why the last probe failed, if known
}

func newGroup(cfg Group) *group {
	g := &group{Group: cfg, report: report{detail: "nothing has been reported yet"}}
	for _, t := range cfg.Probes {
		g.targets = append(g.targets, target{TargetState: TargetState{Target: t}})
	}
	return g
}

// inherit carries over what is known from the group's earlier configuration.
func (g *group) inherit(old *group) {
	g.state = old.state
	if old.External {
		g.report = old.report
	} else if old.state.Up {
		g.report = report{up: true}
	}
	for i := range g.targets {
		t := &g.targets[i]
		if j := slices.Index(old.Probes, t.Target); j >= 0 {
			*t = old.targets[j]
		} else {
			t.presumed = old.state.Up
		}
	}
}

// evaluate brings g.state up to date.
func (g *group) evaluate() {
	next := GroupState{Name: g.Name, Downs: g.state.Downs}
	var down []string
	for _, l := range g.links {
		state := l.state()
		next.Interfaces = append(next.Interfaces, state)
		if !state.Up {
			down = append(down, state.String())
		}
	}
	next.Carrier = len(g.links)-len(down) >= g.MinUp
	for i := range g.targets {
		t := &g.targets[i]
		if !next.Carrier {
			// Answers from before the loss say nothing of the link that returns.
			*t = target{TargetState: TargetState{Target: t.Target}}
		}
		next.Targets = append(next.Targets, t.TargetState)
	}
	switch {
	case !next.Carrier:
		next.Detail = strings.Join(down, ", ")
	case !g.reached():
		next.Detail = g.silence()
	case g.External && !g.report.up:
		next.Detail = g.report.detail
	default:
		next.Up = true
	}
	if len(g.links) == 0 {
		next.Carrier = next.Up
	}
	if g.state.Up && !next.Up {
		next.Downs++
	}
	g.state = next
}

func (g *group) reached() bool {
	return len(g.targets) == 0 || slices.ContainsFunc(g.targets, func(t target) bool {
		return t.Reach == Answering || t.presumed
	})
}

// silence names the targets of a group that reaches none.
func (g *group) silence() string {
	lead := "no answer from "
	var names []string
	for _, t := range g.targets {
		names = append(names, t.String())
		if t.Reach == Untried {
			lead = "no answer yet from "
		}
	}
	return lead + strings.Join(names, ", ") + " through " + strings.Join(g.Interfaces, ", ")
}

// routes returns the interfaces to probe through.
func (g *group) routes() []route {
	if !g.state.Carrier {
		return nil
	}
	var routes []route
	for position, l := range g.links {
		if l.status == Up {
			routes = append(routes, route{position: position, index: l.index})
		}
	}
	return routes
}

// record tallies the outcome of one probe, and reports whether the target's
// state changed. An answer counts only if it came in through the group.
func (g *group) record(o outcome) bool {
	if !slices.ContainsFunc(g.routes(), func(r route) bool { return r.index == o.via }) {
		return false
	}
	t := &g.targets[o.target]
	t.failure = o.failure
	if o.failure != "" {
		// The cause may come after the verdict, or change while the target stays silent.
		news := t.Reach == Silent && t.Cause != o.failure
		if news {
			t.Cause = o.failure
		}
		return news
	}
	t.heard, t.misses = true, 0
	if o.sent.After(t.answered) {
		t.answered = o.sent
	}
	return t.become(Answering)
}

// tick ends one probe interval, and reports whether any target's state changed.
func (g *group) tick(fall int) (changed bool) {
	if !g.state.Carrier {
		return false
	}
	for i := range g.targets {
		t := &g.targets[i]
		if t.heard {
			t.heard = false
			continue
		}
		t.misses = min(t.misses+1, fall)
		if t.misses == fall && t.become(Silent) {
			changed = true
		}
	}
	return changed
}

// inDoubt reports whether the group may be reaching its targets, but has no
// answer to a probe sent since the given time.
func (g *group) inDoubt(since time.Time) bool {
	if g.retired || !g.state.Carrier {
		return false
	}
	doubt := false
	for _, t := range g.targets {
		if !t.answered.Before(since) {
			return false
		}
		doubt = doubt || t.Reach != Silent
	}
	return doubt
}

// giveUp declares every target silent.
func (g *group) giveUp() {
	for i := range g.targets {
		g.targets[i].become(Silent)
	}
}

func (t *target) become(reach Reach) (changed bool) {
	if t.Reach == reach {
		return false
	}
	t.Reach, t.Cause, t.presumed = reach, t.failure, false
	return true
}

// differs reports whether listeners must be sent a GroupChange.
func differs(a, b GroupState) bool {
	return a.Up != b.Up || a.Carrier != b.Carrier || a.Downs != b.Downs || a.Detail != b.Detail ||
		!slices.Equal(a.Targets, b.Targets)
}
