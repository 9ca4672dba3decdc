// Package route holds the routes that follow the active supervisor: it adds,
// repairs and removes them.
//
// Each carries the agent's [Protocol], and the kernel is never asked to remove a
// route without it, nor to replace any. So the box's own routes, and those of
// another agent, are safe even where they lead to the same destination. Ours
// goes ahead of such a route, which is in use again once ours has gone.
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

// Protocol marks the routes of one agent. `ip route` shows it as "proto".
type Protocol uint8

// ProtocolFor derives the mark from the cluster's port, which no other agent on
// the box has. The marks are 120 to 180, which no well-known program uses. Their
// number is prime, so that ports which are a round number apart get different ones.
func ProtocolFor(port uint16) Protocol {
	const first, count = 120, 61
	return Protocol(first + port%count)
}

// Route is a route that the active has. Only To and Type are always set.
type Route struct {
	To        netip.Prefix `json:"to"` // masked
	Type      Type         `json:"type"`
	Via       netip.Addr   `json:"via,omitzero"`
	Interface string       `json:"interface,omitzero"` // a name or an altname; without one, the kernel finds it from Via
	Source    netip.Addr   `json:"source,omitzero"`
	Metric    uint32       `json:"metric,omitzero"`
	Table     uint32       `json:"table,omitzero"`  // 0 is the table of the interface's VRF, or else main
	Scope     Scope        `json:"scope,omitzero"`  // without one, link if there is no Via, as for ip(8)
	OnLink    bool         `json:"onlink,omitzero"` // Via is a neighbour although no subnet of the interface has it
	MTU       uint32       `json:"mtu,omitzero"`
}

// String describes the route as ip(8) would take it.
func (r Route) String() string {
	words := []string{r.To.String()}
	if r.Type != Unicast {
		words = []string{string(r.Type), r.To.String()}
	}
	if r.Via.IsValid() {
		words = append(words, "via "+r.Via.String())
	}
	if r.Interface != "" {
		words = append(words, "dev "+r.Interface)
	}
	if r.Source.IsValid() {
		words = append(words, "src "+r.Source.String())
	}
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
