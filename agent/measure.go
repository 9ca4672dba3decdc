package agent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/monitor"
)

func (a *agent) observe() {
	a.machine.Observe(a.now, a.measure())
	a.gossip.review = true
}

// measure gathers the parts' last results, none of which waits.
func (a *agent) measure() election.Local {
	var local election.Local
	if a.monitor == nil {
		return local
	}
	groups := a.monitor.Snapshot()
	local.Groups = make([]election.Group, len(groups))
	for i, g := range groups {
		linkless := len(g.Interfaces) == 0
		local.Groups[i] = election.Group{Name: g.Name, Up: g.Up, Carrier: g.Carrier && !linkless, Linkless: linkless, Downs: g.Downs, Detail: g.Detail}
	}
	var failing []string
	for _, c := range a.checks.Snapshot() {
		if !c.Passing {
			failing = append(failing, checkFailure(c.Name, c.Detail))
			local.ActiveOnly = local.ActiveOnly || c.ActiveOnly
		}
	}
	local.Failing = strings.Join(failing, "; ")
	if a.freshness == nil {
		data := a.replica.Summary()
		local.Freshness = election.Freshness{Known: true, Epoch: data.Epoch, Value: data.Seq}
	} else if value, err := a.freshness.Value(); err == nil {
		local.Freshness = election.Freshness{Known: true, Value: value}
	}
	return local
}

func checkFailure(name, detail string) string { return fmt.Sprintf("check %s fails: %s", name, detail) }

func isNodesGroup(g config.Group) bool { return g.NodesPercent > 0 }

// reportReach tells the monitor how the groups of managed nodes stand.
func (a *agent) reportReach() {
	if a.fleet == nil {
		return
	}
	heard, known, missing := a.fleet.Reach()
	for _, g := range a.config().Required {
		if isNodesGroup(g) {
			detail := fmt.Sprintf("%d of %d managed nodes are heard, under %d%%; missing: %s", heard, known, g.NodesPercent, fleet.Some(missing))
			a.monitor.Report(g.Name, heard*100 >= g.NodesPercent*known, detail)
		}
	}
}

// listenTo has one listener registered for each group, and for no other.
func (a *agent) listenTo(groups []config.Group) {
	for name, unregister := range a.listeners {
		if !slices.ContainsFunc(groups, func(g config.Group) bool { return g.Name == name }) {
			unregister()
			delete(a.listeners, name)
		}
	}
	for _, g := range groups {
		if a.listeners[g.Name] == nil {
			a.listeners[g.Name] = a.monitor.Register(g.Name, listener{a})
		}
	}
}

// A listener wakes the loop, and leaves it the change to log when there is time.
type listener struct{ *agent }

func (l listener) later(line func()) {
	l.mail.remeasure.Store(true)
	if l.mail.len() < mailLimit/2 {
		l.mail.post(func() { l.backlog.lines = append(l.backlog.lines, line) })
	} else {
		l.mail.signal.Raise()
		line()
	}
}

func (l listener) InterfaceChanged(c monitor.InterfaceChange) {
	say := l.log.Warn
	if c.New.Up {
		say = l.log.Info
	}
	l.later(func() { say(c.New.String(), "event", "link", "interface", c.New.Name) })
}

func (l listener) GroupChanged(c monitor.GroupChange) {
	l.later(func() {
		switch g := c.New; {
		case !g.Up && (c.Old.Up || g.Downs > c.Old.Downs):
			l.log.Warn(fmt.Sprintf("group %s is down: %s", g.Name, g.Detail), "event", "group")
		case g.Up && g.Downs > c.Old.Downs:
			l.log.Warn(fmt.Sprintf("group %s was down for a moment", g.Name), "event", "group")
		case g.Up && !c.Old.Up:
			l.log.Info(fmt.Sprintf("group %s is up", g.Name), "event", "group")
		}
	})
}
