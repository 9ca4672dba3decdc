// Package route holds the routes that follow the active supervisor: it adds,
// repairs and removes them.
package route

import (
	"fmt"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"
)

// Type is what a route does with a packet, in the words of ip-route(8).
type Type string

// The types. All but Unicast discard the packet.
const (
	Unicast     Type = "unicast"
	Blackhole   Type = "blackhole"
	Unreachable Type = "unreachable"
	Prohibit    Type = "prohibit"
)

// Scope is how far away an IPv4 route's destination is.
type Scope string

// The scopes.
const (
	ScopeGlobal Scope = "global"
	ScopeLink   Scope = "link"
	ScopeHost   Scope = "host"
)

// defaultMetricIPv6 is what the kernel makes of an IPv6 route's metric of 0.
const defaultMetricIPv6 = 1024

// Route is a route that the active has. Only To and Type are always set.
type Route struct {
	To        netip.Prefix // masked
	Type      Type
	Via       netip.Addr
	Interface string // a name or an altname; without one, the kernel finds it from Via
	Source    netip.Addr
	Metric    uint32
	Table     uint32 // 0 is the table of the interface's VRF, or else main
	Scope     Scope  // without one, link if there is no Via, as for ip(8)
	OnLink    bool   // Via is a neighbour although no subnet of the interface has it
	MTU       uint32
}

// String describes the route as ip(8) would take it.
func (r Route) String() string {
	words := []string{r.To.String()}
	add := func(given bool, format string, value fmt.Stringer) {
		if given {
			words = append(words, fmt.Sprintf(format, value))
		}
	}
	if r.Type != Unicast {
		words = []string{string(r.Type), r.To.String()}
	}
	add(r.Via.IsValid(), "via %s", r.Via)
	if r.Interface != "" {
		words = append(words, "dev "+r.Interface)
	}
	add(r.Source.IsValid(), "src %s", r.Source)
	if r.Metric != 0 {
		words = append(words, fmt.Sprint("metric ", r.Metric))
	}
	if r.Table != 0 {
		words = append(words, fmt.Sprint("table ", r.Table))
	}
	return strings.Join(words, " ")
}

// Slot is what the kernel ranks a route by. Of the routes in one slot, IPv4 uses
// only the first, and IPv6 spreads the traffic over all that have a gateway.
type Slot struct {
	To            netip.Prefix
	Table, Metric uint32
}

// Slot returns the route's slot on an interface that is in no VRF.
func (r Route) Slot() Slot {
	s := Slot{To: r.To, Table: r.Table, Metric: r.Metric}
	if s.Table == 0 {
		s.Table = unix.RT_TABLE_MAIN
	}
	if s.Metric == 0 && r.To.Addr().Is6() {
		s.Metric = defaultMetricIPv6
	}
	return s
}
