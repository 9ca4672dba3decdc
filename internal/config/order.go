package config

import (
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// A network is what this box's kernel knows of the ways to other members.
type network struct {
	own []netip.Prefix // this box's addresses
	// source returns the address from which this box would send to addr, if any.
	source func(addr netip.Addr) netip.Addr
}

func localNetwork() network {
	own, _ := localPrefixes()
	return network{own, func(addr netip.Addr) (source netip.Addr) {
		if routes, err := netlink.RouteGet(addr.AsSlice()); err == nil && len(routes) > 0 {
			source, _ = netip.AddrFromSlice(routes[0].Src)
		}
		return source.Unmap()
	}}
}

// inspectOrder warns of members whose addresses are listed in different orders.
// Their heartbeats would cross between links, so that one failure breaks two paths.
func (r *reader) inspectOrder(c *Config, n network) {
	if r.faulty["supervisors"] || r.faulty["witnesses"] {
		return
	}
	members := c.Members()
	for later := range members {
		for earlier := range later {
			a, b := members[earlier], members[later]
			if b.Name == c.Node {
				a, b = b, a // only this box's side is known to the kernel
			}
			if i, j, found := n.crossed(a.Addresses, b.Addresses); found {
				r.warn(memberKey(c, later)+".addresses",
					fmt.Sprintf("the order seems swapped: %s's %s forms a path with %s's %s, but belongs with its %s",
						b.Name, b.Addresses[j], a.Name, a.Addresses[j], a.Addresses[i]),
					"list every member's addresses in the same order: the n-th addresses form one path")
				break
			}
		}
	}
}

// crossed finds an address theirs[j] that belongs with ours[i] and not with ours[j].
func (n network) crossed(ours, theirs []netip.Addr) (i, j int, found bool) {
	for j := range min(len(ours), len(theirs)) {
		for i := range ours {
			if i != j && n.belongsElsewhere(ours, theirs, i, j) {
				return i, j, true
			}
		}
	}
	return 0, 0, false
}

// belongsElsewhere weighs the best evidence that there is: the zones of
// link-local addresses, this box's subnets, its routes, or else the numbers.
func (n network) belongsElsewhere(ours, theirs []netip.Addr, i, j int) bool {
	addr, paired, other := theirs[j], ours[j], ours[i]
	switch {
	case addr.Zone() != "":
		return addr.Zone() != paired.Zone() && addr.Zone() == other.Zone()
	case addr.IsLoopback(): // no interface or route tells these apart
	case n.onLink(paired, addr):
		return false
	case n.onLink(other, addr):
		return true
	case n.source(addr) == paired:
		return false
	case n.source(addr) == other && i < len(theirs) && n.source(theirs[i]) == paired:
		// One address alone proves nothing: a default route attracts them all.
		return true
	}
	usual, site := 24, 16 // the prefix lengths of most subnets, and of most sites
	if addr.Is6() {
		usual, site = 64, 48
	}
	if commonBits(addr, other) >= usual && commonBits(addr, paired) < usual {
		return true
	}
	return i < len(theirs) &&
		min(commonBits(addr, other), commonBits(theirs[i], paired)) > max(commonBits(addr, paired), commonBits(theirs[i], other), site-1)
}

// onLink reports whether this box has the address own, in a subnet with addr.
func (n network) onLink(own, addr netip.Addr) bool {
	for _, prefix := range n.own {
		if prefix.Addr() == own && prefix.Contains(addr) {
			return true
		}
	}
	return false
}

// commonBits returns the length of the longest prefix that holds both addresses.
func commonBits(a, b netip.Addr) int {
	bits := a.BitLen()
	for bits > 0 && !netip.PrefixFrom(a, bits).Contains(b) {
		bits--
	}
	return bits
}
