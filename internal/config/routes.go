package config

import (
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/route"
)

// The bounds of a route's MTU: the least that IPv4 allows, and the most that the kernel keeps.
const minRouteMTU, maxRouteMTU = 68, 65520

func routeEntry(rt *route.Route) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeScalar {
			r.fault(key, quote(v.text)+" is not a table of keys", "write {to: NETWORK/LENGTH, via: GATEWAY, interface: NAME}")
			return
		}
		rt.Type = route.Unicast
		fields := []field{
			{"to", scalar(&rt.To, orWord("default", netip.Prefix{}, destination))},
			{"via", scalar(&rt.Via, routeAddress)},
			{"interface", scalar(&rt.Interface, interfaceName)},
			{"source", scalar(&rt.Source, routeAddress)},
			{"metric", scalar(&rt.Metric, number[uint32](0, math.MaxUint32))},
			{"table", scalar(&rt.Table, routingTable)},
			{"type", scalar(&rt.Type, choice(route.Unicast, route.Blackhole, route.Unreachable, route.Prohibit))},
			{"scope", scalar(&rt.Scope, choice(route.ScopeGlobal, route.ScopeLink, route.ScopeHost))},
			{"onlink", scalar(&rt.OnLink, boolean)},
			{"mtu", scalar(&rt.MTU, number[uint32](minRouteMTU, maxRouteMTU))},
		}
		faults := len(r.faults)
		if !r.table(key, v, fields) {
			return
		}
		r.need(key+".to", "give the destination, as in 10.20.0.0/16, or default")
		if len(r.faults) > faults {
			r.markFaulty(key) // An unknown key does not, and the rules would only repeat it.
			return
		}
		if !rt.To.IsValid() {
			rt.To = defaultDestination(*rt)
		}
		r.routeRules(key, *rt)
	}
}

// defaultDestination is `default` in the family of the route's other addresses.
func defaultDestination(rt route.Route) netip.Prefix {
	if rt.Via.Is6() || !rt.Via.IsValid() && rt.Source.Is6() {
		return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

// destination parses a network, or one host.
func destination(text string) (netip.Prefix, *complaint) {
	prefix, err := prefixOrHost(text)
	switch {
	case err != nil || prefix.Addr().Is4In6():
		return prefix, &complaint{quote(text) + " is not a network", "write one such as 10.20.0.0/16 or 2001:db8:20::/48"}
	case prefix.Addr().IsUnspecified() && !strings.Contains(text, "/"):
		return prefix, &complaint{quote(text) + " is a single address", "write " + text + "/0 for every address"}
	case prefix != prefix.Masked():
		return prefix, &complaint{quote(text) + " has host bits set", fmt.Sprintf("write %s for the network, %s for the host", prefix.Masked(), prefix.Addr())}
	}
	return prefix, nil
}

func routeAddress(text string) (netip.Addr, *complaint) {
	addr, wrong := hostAddress(text)
	if wrong == nil && addr.Zone() != "" {
		wrong = &complaint{quote(text) + " names an interface", fmt.Sprintf("write %s, and interface: %s", addr.WithZone(""), addr.Zone())}
	}
	return addr, wrong
}

// routingTable parses a table's number, or a name that ip(8) knows on this box.
func routingTable(text string) (uint32, *complaint) {
	table, wrong := number[uint32](1, math.MaxUint32)(text)
	if wrong != nil && strings.ContainsFunc(text, unicode.IsLetter) {
		if table, wrong = tableNames("/usr/lib/iproute2", "/usr/share/iproute2", "/etc/iproute2")[text], nil; table == 0 {
			wrong = &complaint{"this box has no routing table called " + quote(text), "write its number, or name it in /etc/iproute2/rt_tables"}
		}
	}
	if wrong == nil && table == unix.RT_TABLE_LOCAL {
		wrong = &complaint{quote(text) + " is the kernel's table of the box's own addresses", "pick another, or leave it out for main"}
	}
	return table, wrong
}

// tableNames reads iproute2's lists of "NUMBER NAME" lines. A later directory wins.
func tableNames(dirs ...string) map[string]uint32 {
	names := map[string]uint32{"default": unix.RT_TABLE_DEFAULT, "main": unix.RT_TABLE_MAIN, "local": unix.RT_TABLE_LOCAL}
	for _, dir := range dirs {
		more, _ := filepath.Glob(filepath.Join(dir, "rt_tables.d", "*.conf")) // The pattern is sound.
		for _, file := range append([]string{filepath.Join(dir, "rt_tables")}, more...) {
			content, _ := os.ReadFile(file) // An absent list names nothing.
			for line := range strings.Lines(string(content)) {
				if words := strings.Fields(line); len(words) >= 2 {
					if n, err := strconv.ParseUint(words[0], 0, 32); err == nil {
						names[words[1]] = uint32(n)
					}
				}
			}
		}
	}
	return names
}

// routeRules refuses a route that the kernel would refuse on any box.
func (r *reader) routeRules(key string, rt route.Route) {
	if rt.Type != route.Unicast {
		for _, other := range []string{"via", "interface", "source", "scope", "onlink", "mtu"} {
			if r.given(key + "." + other) {
				r.fault(key+"."+other, fmt.Sprintf("a route of type %s sends packets nowhere", rt.Type), "remove "+other+", or type")
			}
		}
		return
	}
	six := rt.To.Addr().Is6()
	switch {
	case !rt.Via.IsValid() && rt.Interface == "":
		r.fault(key, "leads nowhere", "give it via, interface or both; or type: blackhole to discard the packets")
	case rt.Via.IsValid() && rt.Via.Is6() != six:
		r.fault(key+".via", fmt.Sprintf("%s and %s mix IPv4 and IPv6", rt.To, rt.Via), "name a gateway of the destination's family")
	case rt.Source.IsValid() && rt.Source.Is6() != six:
		r.fault(key+".source", fmt.Sprintf("%s and %s mix IPv4 and IPv6", rt.To, rt.Source), "name an address of the destination's family")
	case six && rt.Via.IsLinkLocalUnicast() && rt.Interface == "":
		r.fault(key+".via", rt.Via.String()+" is link-local", "add the interface on which that gateway is")
	case rt.OnLink && (!rt.Via.IsValid() || rt.Interface == ""):
		r.fault(key+".onlink", "says that a gateway is on an interface", "give both via and interface, or remove onlink")
	case six && rt.Scope != "" && rt.Scope != route.ScopeGlobal:
		r.fault(key+".scope", "an IPv6 route has no scope", "remove it")
	case rt.Via.IsValid() && rt.Scope != "" && rt.Scope != route.ScopeGlobal:
		r.fault(key+".scope", fmt.Sprintf("a route of scope %s has no gateway", rt.Scope), "remove scope, or via")
	}
}

// routeListRules refuses routes that would compete, or lead back to the box.
func (r *reader) routeListRules(c *Config) {
	slots, virtual := map[route.Slot]string{}, map[netip.Addr]bool{}
	for _, v := range c.VirtualAddresses {
		virtual[v.Prefix.Addr()] = v.Prefix.IsValid()
	}
	for i, rt := range c.Routes {
		key := itemKey("routes", i)
		if r.faulty[key] {
			continue
		}
		if first, taken := slots[rt.Slot()]; taken {
			r.fault(key+".to", fmt.Sprintf("duplicate route to %s, which %s has too", rt.To, first), "list it once, or give the two different metrics or tables")
			continue
		}
		slots[rt.Slot()] = key
		if virtual[rt.Via] {
			r.fault(key+".via", rt.Via.String()+" is a virtual address, which the active has itself", "name the next router, or only an interface")
		}
	}
}

func routeObjects(routes []route.Route) []object {
	all := make([]object, len(routes))
	for i, rt := range routes {
		all[i] = object{
			{"to", rt.To}, {"type", rt.Type}, {"via", rt.Via}, {"interface", rt.Interface}, {"source", rt.Source},
			{"metric", unlessZero(rt.Metric)}, {"table", unlessZero(rt.Table)}, {"scope", rt.Scope},
			{"onlink", unlessZero(rt.OnLink)}, {"mtu", unlessZero(rt.MTU)},
		}
	}
	return all
}

// unlessZero makes an [object] leave out a number or a flag that is not set.
func unlessZero[T uint32 | bool](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// sharedRoutes names the destinations. How each box gets there is its own business.
func sharedRoutes(routes []route.Route) string {
	return sortedText(routes, func(rt route.Route) string { return rt.To.String() })
}

func (r *reader) inspectRoutes(c *Config) {
	for i, rt := range c.Routes {
		r.inspectInterface(itemKey("routes", i)+".interface", rt.Interface, "keeps this box from being able to lead")
	}
}
