package lab

import (
	"fmt"
	"net"
	"net/netip"
)

// The links of every lab. Each name is an interface on the boxes, and a switch that joins them.
const (
	// Service joins every box and the client. It is required, and carries the virtual addresses.
	Service = "eth0"
	// Heartbeat joins the supervisors and the witness. Between two boxes it acts as a direct cable.
	Heartbeat = "hb0"
)

// The virtual addresses.
const (
	Virtual4 = "192.0.2.100"
	Virtual6 = "2001:db8::100"
)

const (
	// maxBoxes keeps the boxes' host numbers below that of the virtual address.
	maxBoxes = 90
	// maxExtraLinks keeps a link's number within one byte of an address.
	maxExtraLinks = 250
	// maxExtraAddresses keeps an address's number within two bytes.
	maxExtraAddresses = 60_000
	// maxSupervisors is the most that regent accepts.
	maxSupervisors = 5
)

// Family says which IP versions a lab uses.
type Family int

// The families.
const (
	IPv4 Family = iota
	IPv6
	// DualStack has both virtual addresses, an IPv6 path over Heartbeat and an IPv4 path over Service.
	DualStack
)

// Kind is what a box is for.
type Kind int

// The kinds of box.
const (
	Supervisor Kind = iota
	Witness
	ManagedNode
	// Host runs no agent: the client, or a target for probes.
	Host
)

// Options describes a lab. The zero value is two supervisors on IPv4 with regent's default settings.
type Options struct {
	// Supervisors are named a, b, c, ... and have the ids 1, 2, 3, ..., so the last wins the first
	// election. Zero means two.
	Supervisors int
	// Witness adds a witness named w.
	Witness bool
	// Nodes is the number of managed nodes, named n1, n2, ... With any, the members accept nodes.
	Nodes int
	// Hosts is the number of boxes without an agent, named h1, h2, ..., on Service and the extra links.
	Hosts int
	// ExtraLinks is the number of required links beside Service, named eth1, eth2, ...
	ExtraLinks int
	// NoHeartbeatLink leaves Service as the only path.
	NoHeartbeatLink bool
	// LateCables makes the supervisors' Service cables ones whose loss the kernel can report late.
	// See [Box.PullLate].
	LateCables bool
	// FaultyDisks lets the disks stall and fail. See [Box.SetDisk].
	FaultyDisks bool
	Family      Family
	// ExtraAddresses is the number of virtual addresses beside [Virtual4] or [Virtual6], in each family. With
	// any, the [Watcher] reads in batches, so that the times of its moves are coarse.
	ExtraAddresses int
	// Settings are YAML documents laid over the configuration of supervisors and witness, in order.
	// See [Box.Configure].
	Settings []string
	// RecordHooks sets hooks that note each call for [Box.Hooks].
	RecordHooks bool
}

// segment is one switch and its subnets.
type segment struct {
	link  string
	index int
}

func (o Options) segments() []segment {
	all := []segment{{Service, 0}}
	if !o.NoHeartbeatLink {
		all = append(all, segment{Heartbeat, 1})
	}
	for n := 1; n <= o.ExtraLinks; n++ {
		all = append(all, segment{fmt.Sprintf("eth%d", n), n + 1})
	}
	return all
}

func (s segment) joins(b *Box) bool {
	switch s.link {
	case Service:
		return true
	case Heartbeat:
		return b.Kind == Supervisor || b.Kind == Witness
	default:
		return b.Kind == Supervisor || b.Kind == Host && b.Name != clientName
	}
}

// prefixes returns a host's addresses, IPv4 first, from ranges kept for documentation and benchmarks.
func (s segment) prefixes(family Family, host int) []netip.Prefix {
	v4 := fmt.Sprintf("198.18.%d.%d/24", s.index, host)
	switch s.link {
	case Service:
		v4 = fmt.Sprintf("192.0.2.%d/24", host)
	case Heartbeat:
		v4 = fmt.Sprintf("198.51.100.%d/24", host)
	}
	both := []netip.Prefix{netip.MustParsePrefix(v4), netip.MustParsePrefix(fmt.Sprintf("2001:db8:%d::%d/64", s.index, host))}
	switch {
	case family == IPv4:
		return both[:1]
	case family == IPv6 || s.link == Heartbeat:
		return both[1:]
	default:
		return both
	}
}

// mac is locally administered, and the same each time a cable is made.
func (s segment) mac(host int) net.HardwareAddr {
	return net.HardwareAddr{0x02, 0, 0, 0, byte(s.index), byte(host)}
}

// The ranges of the extra virtual addresses.
var extraRange4, extraRange6 = netip.MustParsePrefix("198.19.0.0/16"), netip.MustParsePrefix("2001:db8::1:0/112")

// Virtual returns the virtual addresses: [Virtual4] and [Virtual6] as the family has them, then the extra ones.
func (l *Lab) Virtual() []netip.Prefix {
	const host = 100
	first := segment{link: Service}.prefixes(l.options.Family, host)
	all := first
	for _, prefix := range first {
		address := extraRange6.Addr()
		if prefix.Addr().Is4() {
			address = extraRange4.Addr()
		}
		for range l.options.ExtraAddresses {
			address = address.Next()
			all = append(all, netip.PrefixFrom(address, address.BitLen()))
		}
	}
	return all
}
