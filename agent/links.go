package agent

import (
	"fmt"
	"slices"
	"strings"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/monitor"
)

// A listener is how the monitor's news of a required group reaches the loop. The
// loop takes it as a hint, and reads the monitor's snapshot for the truth.
type listener struct{ *agent }

func (l listener) InterfaceChanged(c monitor.InterfaceChange) { l.pass(linkChanged(c)) }
func (l listener) GroupChanged(c monitor.GroupChange)         { l.pass(groupChanged(c)) }

func (l listener) pass(change event) {
	if !l.mail.postUnless(mailLimit/2, change) {
		l.mail.remeasure()
		l.logChange(change)
	}
}

// An addressListener does the same for the link of a virtual address. It logs
// nothing, since the operator does not know its group.
type addressListener struct{ *agent }

func (addressListener) InterfaceChanged(monitor.InterfaceChange) {}
func (l addressListener) GroupChanged(monitor.GroupChange)       { l.mail.remeasure() }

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
