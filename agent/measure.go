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
	groups, _ := a.groupStates()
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

// addressGroupPrefix begins the name of the monitor's group for an interface
// that carries a virtual address. No name in a configuration can contain it.
const addressGroupPrefix = "\x00address on "

func isAddressGroup(name string) bool { return strings.HasPrefix(name, addressGroupPrefix) }

// addressGroups returns a group for each interface that carries a virtual address.
func addressGroups(c *config.Config) (groups []monitor.Group) {
	for _, v := range c.VirtualAddresses {
		name := addressGroupPrefix + v.Interface
		if !slices.ContainsFunc(groups, func(g monitor.Group) bool { return g.Name == name }) {
			groups = append(groups, monitor.Group{Name: name, Interfaces: []string{v.Interface}})
		}
	}
	return groups
}

// groupStates splits the monitor's snapshot into the operator's groups and
// those of the addresses' interfaces, which monitorConfig lists last. One of
// the latter is shown by Interfaces[0].Name or by its Detail, never by its Name.
func (a *agent) groupStates() (required, addressLinks []monitor.GroupState) {
	all := a.monitor.Snapshot()
	if i := slices.IndexFunc(all, func(g monitor.GroupState) bool { return isAddressGroup(g.Name) }); i >= 0 {
		return all[:i:i], all[i:]
	}
	return all, nil
}

// passLinkEvent lets the virtual addresses be repaired and announced after
// anything that happens to their links.
func (a *agent) passLinkEvent(link monitor.InterfaceState) {
	a.role.Addresses().LinkChanged(link.Name, link.Status == monitor.AdminDown || link.Status == monitor.Absent)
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
func (a *agent) listenTo(groups []monitor.Group) {
	for name, unregister := range a.listeners {
		if !slices.ContainsFunc(groups, func(g monitor.Group) bool { return g.Name == name }) {
			unregister()
			delete(a.listeners, name)
		}
	}
	for _, g := range groups {
		switch {
		case a.listeners[g.Name] != nil:
		case isAddressGroup(g.Name):
			a.listeners[g.Name] = a.monitor.Register(g.Name, addressListener{a})
		default:
			a.listeners[g.Name] = a.monitor.Register(g.Name, listener{a})
		}
	}
}

// An addressListener wakes the loop when the link of a virtual address changes.
// It logs nothing, since the operator does not know its group.
type addressListener struct{ *agent }

func (addressListener) InterfaceChanged(monitor.InterfaceChange) {}
func (l addressListener) GroupChanged(monitor.GroupChange)       { l.mail.hint() }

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
