package agent

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/monitor"
)

// A listener is how the monitor's news of a required group reaches the loop. The
// loop takes it as a hint, and reads the monitor's snapshot for the truth.
type listener struct{ *agent }

func (l listener) InterfaceChanged(c monitor.InterfaceChange) { l.pass(linkChanged(c)) }
func (l listener) GroupChanged(c monitor.GroupChange)         { l.pass(groupChanged(c)) }

func (l listener) pass(change event) {
	if !l.mail.postUnless(mailLimit, change) {
		l.mail.remeasure()
		l.logChange(change)
	}
}

// A quietListener does the same for the link of a virtual address or a heartbeat
// path. It logs nothing, since the operator does not know its group.
type quietListener struct{ *agent }

func (quietListener) InterfaceChanged(monitor.InterfaceChange) {}
func (l quietListener) GroupChanged(monitor.GroupChange)       { l.mail.remeasure() }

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
		case isOwnGroup(g.Name):
			a.listeners[g.Name] = a.monitor.Register(g.Name, quietListener{a})
		default:
			a.listeners[g.Name] = a.monitor.Register(g.Name, listener{a})
		}
	}
}

// ownGroupPrefix begins the name of a group that the agent adds to the operator's,
// for one interface. No name in a configuration can contain it.
const ownGroupPrefix = "\x00link "

func isOwnGroup(name string) bool { return strings.HasPrefix(name, ownGroupPrefix) }

// ownLinks are the interfaces that the agent follows for its own needs.
type ownLinks struct {
	addresses []string // each that carries a virtual address or a route, once
	paths     []string // by heartbeat path of a pair; "" where it is not known
}

func findOwnLinks(c *config.Config) *ownLinks {
	links := &ownLinks{paths: pathInterfaces(c)}
	for _, v := range c.VirtualAddresses {
		if !slices.Contains(links.addresses, v.Interface) {
			links.addresses = append(links.addresses, v.Interface)
		}
	}
	for _, r := range c.Routes {
		if r.Interface != "" && !slices.Contains(links.addresses, r.Interface) {
			links.addresses = append(links.addresses, r.Interface)
		}
	}
	return links
}

// carriedBy says what the role needs an interface for.
func carriedBy(c *config.Config, link string) string {
	if slices.ContainsFunc(c.VirtualAddresses, func(v config.VirtualAddress) bool { return v.Interface == link }) {
		return "a virtual address"
	}
	return "a route"
}

func (l *ownLinks) groups() (groups []monitor.Group) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(l.addresses, l.paths)))) {
		if name != "" {
			groups = append(groups, monitor.Group{Name: ownGroupPrefix + name, Interfaces: []string{name}})
		}
	}
	return groups
}

// watchLinks has the monitor follow what a configuration needs. It changes
// nothing if it fails. The caller holds a.reloading.
func (a *agent) watchLinks(c *config.Config) error {
	links := findOwnLinks(c)
	watched := a.monitorConfig(c, links)
	if err := a.monitor.Reconfigure(watched); err != nil {
		return err
	}
	a.links.Store(links)
	a.listenTo(watched.Groups)
	a.mail.remeasure()
	return nil
}

// passLinkEvent lets the virtual addresses be repaired and announced after
// anything that happens to their links, and the routes be repaired.
func (a *agent) passLinkEvent(link monitor.InterfaceState) {
	pass := func() {
		a.role.Addresses().LinkChanged(link.Name, link.Status == monitor.AdminDown || link.Status == monitor.Absent)
		a.role.Routes().Wake()
	}
	if link.Status == monitor.NoCarrier {
		// There is nothing to repair, and looking would hold up the release that may follow.
		time.AfterFunc(choreDelay, pass)
		return
	}
	pass()
}

func (a *agent) logChange(change event) {
	switch c := change.(type) {
	case linkChanged:
		say := a.log.Warn
		if c.New.Up {
			say = a.log.Info
		}
		say(c.New.String(), "event", "link", "interface", c.New.Name)
	case groupChanged:
		switch g := c.New; {
		case !g.Up && (c.Old.Up || g.Downs > c.Old.Downs):
			a.log.Warn(fmt.Sprintf("group %s is down: %s", g.Name, g.Detail), "event", "group")
		case g.Up && g.Downs > c.Old.Downs:
			a.log.Warn(fmt.Sprintf("group %s was down for a moment", g.Name), "event", "group")
		case g.Up && !c.Old.Up:
			a.log.Info(fmt.Sprintf("group %s is up", g.Name), "event", "group")
		}
	}
}
