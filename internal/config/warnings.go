package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/role/watchdog"
)

// advise warns of settings that work but are probably not what was meant.
func (r *reader) advise(c *Config) {
	if c.Kind() == KindManagedNode {
		return
	}
	r.adviseOnMembers(c)
	if c.Kind() == KindWitness {
		return
	}
	if _, port, err := net.SplitHostPort(c.HTTP.Listen); err == nil && c.Fleet.Enabled() && port == fmt.Sprint(c.Port+2) {
		r.warn("http.listen", "port "+port+" is also the one for managed nodes, so one of the two may fail to listen", "pick another")
	}
	if len(c.Required) == 0 && !r.faulty["required"] {
		r.warn("required", "no link is watched, so a supervisor that loses its network keeps the role", "list the interfaces that the active needs")
	}
	switch h := c.Heartbeat; {
	case h.BoxTimeout == 0:
	case c.Mode() == ModeQuorum:
		r.warn("heartbeat.box_timeout", "has no effect in quorum mode, where the lease must run out", "remove it")
	case h.BoxTimeout < 2*h.Interval:
		r.warn("heartbeat.box_timeout", fmt.Sprintf("cannot be kept, since a death shows only when a heartbeat is late, and those are %s apart", h.Interval),
			fmt.Sprintf("set heartbeat.interval to at most %s", (h.BoxTimeout/2).Truncate(time.Millisecond)))
	}
	r.adviseOnTakeover(c)
	r.adviseOnFences(c)
	for i, a := range c.VirtualAddresses {
		if p := a.Prefix; p.Addr().Is4() && p.Bits() < 31 && (p == p.Masked() || !p.Contains(p.Addr().Next())) {
			r.warn(itemKey("virtual_addresses", i)+".address", p.String()+" is its subnet's network or broadcast address", "pick a host's address")
		}
	}
	for i, k := range c.Checks {
		if mark, found := pastedInWord(k.HTTP); found {
			r.warn(itemKey("checks", i)+".http", "the URL holds "+mark, "type it again instead of pasting it")
		}
		if !k.ActiveOnly && slices.Contains(c.Units, k.Unit) && k.Unit != "" {
			r.warn(itemKey("checks", i)+".unit", k.Unit+" runs on the active only, so every standby fails this check", "add active_only: true")
		}
	}
}

func (r *reader) adviseOnTakeover(c *Config) {
	t := c.Takeover
	if r.faulty["takeover"] {
		return
	}
	if len(t.IgnoreMACs) > 0 && !t.AddressCheck {
		r.warn("takeover.ignore_macs", "has no effect while address_check is off", "remove it, or turn the check on")
	}
	if c.Mode() != ModeQuorum {
		return
	}
	if t.Confirm != ConfirmNone {
		r.warn("takeover.confirm", "has no effect in quorum mode, where the majority decides", "remove it")
	}
	if c.fencesAll() || t.StopWithin > 0 {
		return
	}
	const mend = "set takeover.stop_within to the longest time that stopping may take, or give every supervisor a fence"
	if len(c.Units) > 0 {
		r.warn("units", "may still run on an active that is cut off when its successor starts them: the majority protects only the addresses", mend)
	} else if len(c.Resources) > 0 {
		r.warn("resources", "may still run on an active that is cut off when its successor starts them: the majority protects only the addresses", mend)
	} else if c.Hooks.OnStandby != nil {
		r.warn("hooks.on_standby", "may still run on an active that is cut off when its successor runs on_active: the majority protects only the addresses", mend)
	}
}

func (r *reader) adviseOnMembers(c *Config) {
	if r.faulty["supervisors"] || r.faulty["witnesses"] {
		return
	}
	fewest := 0
	for i, s := range c.Supervisors {
		if len(s.Addresses) < len(c.Supervisors[fewest].Addresses) {
			fewest = i
		}
	}
	key, paths := itemKey("supervisors", fewest)+".addresses", len(c.Supervisors[fewest].Addresses)
	if paths == 1 {
		r.warn(key, "there is a single heartbeat path, so one failed link cuts the supervisors off from each other",
			"give each supervisor a second address, on another link")
	} else if slices.ContainsFunc(c.Supervisors, func(s Member) bool { return len(s.Addresses) > paths }) {
		r.warn(key, fmt.Sprintf("has %d addresses and another supervisor has more, which reach nothing here", paths),
			"list one address for each path")
	}
	if !slices.ContainsFunc(c.Supervisors, func(s Member) bool { return s.Allowed }) {
		r.warn("supervisors", "none is allowed to lead, so none becomes active", "set allowed: true on one, or run `regent allow`")
	}
	if voters := len(c.Members()); c.Mode() == ModeQuorum && voters%2 == 0 {
		r.warn("witnesses", fmt.Sprintf("%d voters survive no more failures than %d", voters, voters-1), "add or remove a witness")
	}
}

// inspectBox warns of what the file names and this box lacks. None of it is a
// fault: links, addresses and programs may all appear after the agent starts.
func (r *reader) inspectBox(c *Config) {
	r.asRoot = rootUses(c)
	if _, listed := find(c.Members(), c.Node); !listed {
		if c.Kind() == KindManagedNode {
			r.inspectCommand("hooks.on_change", c.Hooks.OnChange)
		}
		return
	}
	r.inspectOwnAddresses(c)
	r.inspectOrder(c, localNetwork())
	if c.Kind() == KindWitness {
		return
	}
	for i, g := range c.Required {
		for j, name := range g.Interfaces {
			key := itemKey("required", i)
			if r.given(key + ".interfaces") {
				key = itemKey(key+".interfaces", j)
			}
			r.inspectInterface(key, name, "counts as down")
		}
	}
	inspected := map[string]bool{}
	for i, a := range c.VirtualAddresses {
		if !inspected[a.Interface] {
			inspected[a.Interface] = true
			r.inspectInterface(itemKey("virtual_addresses", i)+".interface", a.Interface, "cannot carry the address")
		}
	}
	for i, k := range c.Checks {
		r.inspectCommand(itemKey("checks", i)+".command", k.Command)
	}
	r.inspectCommand("hooks.before_active", c.Hooks.BeforeActive)
	r.inspectCommand("hooks.on_active", c.Hooks.OnActive)
	r.inspectCommand("hooks.on_standby", c.Hooks.OnStandby)
	r.inspectCommand("hooks.after_standby", c.Hooks.AfterStandby)
	r.inspectCommand("hooks.on_fault", c.Hooks.OnFault)
	r.inspectResources(c)
	r.inspectCommand("takeover.fence", c.Takeover.Fence)
	r.inspectFences(c)
	if problem, mend := watchdog.Inspect(c.Watchdog.Device); problem != "" {
		r.warn("watchdog.device", problem, mend)
	}
}

type linkLookup struct {
	link netlink.Link
	err  error
}

// link finds an interface by name or altname. It asks the kernel once, since
// thousands of addresses may name the same.
func (r *reader) link(name string) (netlink.Link, error) {
	found, known := r.links[name]
	if !known {
		found.link, found.err = netlink.LinkByName(name)
		r.links[name] = found
	}
	return found.link, found.err
}

func (r *reader) inspectInterface(key, name, consequence string) {
	if name == "" {
		return
	}
	_, err := r.link(name)
	if _, absent := errors.AsType[netlink.LinkNotFoundError](err); absent {
		r.warn(key, fmt.Sprintf("this box has no interface %s, which %s until it appears", quote(name), consequence),
			"compare with `ip link`")
	}
}

func (r *reader) inspectOwnAddresses(c *Config) {
	local, known := localAddresses()
	self := slices.IndexFunc(c.Members(), func(m Member) bool { return m.Name == c.Node })
	for i, addr := range c.Self().Addresses {
		if known && addr.IsValid() && !addr.IsLoopback() && !slices.Contains(local, addr.WithZone("")) {
			r.warn(itemKey(memberKey(c, self)+".addresses", i), fmt.Sprintf("this box is %s but does not have the address %s", c.Node, addr),
				"compare with `ip address`, and check node")
		}
	}
}

// Misplaced returns a sentence if this box has none of its member's addresses
// now, as when a copied file still has another box's name under node.
func (c *Config) Misplaced() []string {
	local, known := localAddresses()
	if !known || slices.ContainsFunc(c.Self().Addresses, func(a netip.Addr) bool { return a.IsLoopback() || slices.Contains(local, a.WithZone("")) }) {
		return nil
	}
	return []string{fmt.Sprintf("this box runs as %s, but has none of %s's addresses; check `node` in %s", c.Node, c.Node, c.Path)}
}

func localAddresses() (local []netip.Addr, known bool) {
	prefixes, known := localPrefixes()
	for _, prefix := range prefixes {
		local = append(local, prefix.Addr())
	}
	return local, known
}

func localPrefixes() (local []netip.Prefix, known bool) {
	assigned, err := net.InterfaceAddrs()
	for _, a := range assigned {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			local = append(local, prefix)
		}
	}
	return local, err == nil
}
