package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/role/route"
	"github.com/regent/regent/internal/testing/lab"
)

// The first route's gateway and source, and the last one's source, depend on virtual addresses.
const (
	twoSubnets = `virtual_addresses:
  - {address: 192.0.2.100/24, interface: eth0}
  - {address: 10.9.0.1/24, interface: eth0}
  - {address: "2001:db8::100/64", interface: eth0}`
	viaVirtual = `{to: 10.20.0.0/16, via: 10.9.0.2, source: 10.9.0.1}`
	viaOwn     = `{to: 10.21.0.0/16, via: 192.0.2.50, interface: eth0}`
	viaIPv6    = `{to: "2001:db8:20::/48", via: "2001:db8::50", source: "2001:db8::100"}`
	allRoutes  = "routes: [" + viaVirtual + ", " + viaOwn + ", " + viaIPv6 + "]"
)

var allDestinations = []string{"10.20.0.0/16", "10.21.0.0/16", "2001:db8:20::/48"}

// destinations returns those of the routes that regent has added on a box, sorted.
func (s *scene) destinations(box *lab.Box) (found []string) {
	s.t.Helper()
	var routes []netlink.Route
	s.must(lab.Wait("a whole list of routes", func() (err error) {
		filter := &netlink.Route{Protocol: netlink.RouteProtocol(route.ProtocolFor(7577)), Table: unix.RT_TABLE_UNSPEC}
		routes, err = box.Netlink().RouteListFiltered(netlink.FAMILY_ALL, filter, netlink.RT_FILTER_PROTOCOL|netlink.RT_FILTER_TABLE)
		return err
	}))
	for _, r := range routes {
		found = append(found, r.Dst.String())
	}
	slices.Sort(found)
	return found
}

func (s *scene) routesTo(box *lab.Box, want ...string) {
	s.t.Helper()
	s.must(lab.Wait(fmt.Sprintf("%s to have routes to %v", box, want), func() error {
		if got := s.destinations(box); !slices.Equal(got, want) {
			return fmt.Errorf("it has %v", got)
		}
		return nil
	}))
}

// routeEvents follows regent's routes on a box. The result returns the changes
// since its last call, as "+DESTINATION" and "-DESTINATION".
func (s *scene) routeEvents(box *lab.Box) func() []string {
	s.t.Helper()
	updates, done := make(chan netlink.RouteUpdate, 1024), make(chan struct{})
	s.must(box.Do(func() error { return netlink.RouteSubscribe(updates, done) }))
	s.t.Cleanup(func() { close(done) })
	return func() (changes []string) {
		s.t.Helper()
		// A route of the test's own marks the end of what has happened so far.
		end := &netlink.Route{Dst: &net.IPNet{IP: net.IP{10, 255, 0, 0}, Mask: net.CIDRMask(16, 32)}, Type: unix.RTN_BLACKHOLE}
		s.must(box.Netlink().RouteAdd(end))
		s.must(box.Netlink().RouteDel(end))
		for u := range updates {
			if u.Type == unix.RTM_DELROUTE && u.Dst.String() == end.Dst.String() {
				break
			} else if u.Protocol == netlink.RouteProtocol(route.ProtocolFor(7577)) {
				changes = append(changes, map[uint16]string{unix.RTM_NEWROUTE: "+", unix.RTM_DELROUTE: "-"}[u.Type]+u.Dst.String())
			}
		}
		return changes
	}
}

func TestRoutesFollowTheRole(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack}, twoSubnets, allRoutes, withHTTP)
	if got := s.destinations(s.B); !slices.Equal(got, allDestinations) {
		t.Errorf("by the end of on_active there were routes to %v", got)
	}
	s.routesTo(s.A)
	s.mentions(s.run(s.B, "status"), "3 in place")
	awaitSeries(t, s.B, "regent_route_present", `route="10.21.0.0/16 via 192.0.2.50 dev eth0"`, " 1\n")
	if routes := s.status(s.B).Routes; len(routes) != 3 || routes[0] != (client.Route{Route: "10.20.0.0/16 via 10.9.0.2 src 10.9.0.1", Present: true}) {
		t.Errorf("status has %+v", routes)
	}

	// Had its address gone first, the kernel would have dropped the first route without an event.
	events := s.routeEvents(s.B)
	s.run(s.B, "switchover")
	s.settles(s.A)
	s.routesTo(s.A, allDestinations...)
	if got := events(); !slices.Equal(got, []string{"-2001:db8:20::/48", "-10.21.0.0/16", "-10.20.0.0/16"}) {
		t.Errorf("the old active's routes went as %v", got)
	}

	s.must(s.A.Kill())
	s.must(s.WaitActive(s.B))
	if left := s.destinations(s.A); left != nil {
		t.Errorf("the guard left routes to %v", left)
	}
	s.routesTo(s.B, allDestinations...)
}

func TestRoutesAreRepairedWithTheirAddress(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack}, twoSubnets, allRoutes)
	epoch := s.status(s.B).Epoch
	s.must(s.B.RemoveAddress(lab.Service, "10.9.0.1/24"))
	s.must(s.B.WaitLog("Route 10.20.0.0/16 via 10.9.0.2 src 10.9.0.1 was missing"))
	s.must(s.B.RemoveAddress(lab.Service, "2001:db8::100/64"))
	s.must(s.B.WaitLog("src 2001:db8::100 was missing"))
	s.routesTo(s.B, allDestinations...)
	s.untroubled(s.A, s.B)
	if now := s.status(s.B).Epoch; now != epoch {
		t.Errorf("the epoch went from %d to %d", epoch, now)
	}
}

func TestRestartAndReloadTouchOnlyTheRouteThatChanged(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack}, twoSubnets, allRoutes)
	events, undisturbed := s.routeEvents(s.B), s.undisturbed(s.B)
	changed := strings.Replace(allRoutes, "192.0.2.50", "192.0.2.51", 1)
	s.must(s.B.Configure(changed))
	s.run(s.B, "reload")
	var got []string
	lab.Eventually(t, "the new route", func() bool { got = append(got, events()...); return len(got) >= 2 })
	s.untroubled(s.A, s.B) // Gateways may differ between boxes.

	s.run(s.B, "maintenance", "on")
	s.must(s.B.Stop())
	s.must(s.B.Configure(strings.Replace(changed, viaVirtual+",", "", 1)))
	s.must(s.B.Start())
	s.settles(s.B)
	undisturbed()
	if got = append(got, events()...); !slices.Equal(got, []string{"-10.21.0.0/16", "+10.21.0.0/16", "-10.20.0.0/16"}) {
		t.Errorf("the routes changed as %v", got)
	}
	s.complains(s.A, "routes is")
}

func TestNextAgentRemovesTheRoutesOfOneKilledWithItsGuard(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack}, twoSubnets, allRoutes)
	s.must(s.B.KillAll())
	s.must(s.WaitActive(s.A))
	if s.destinations(s.B) == nil {
		t.Fatal("nothing is left to remove")
	}
	s.must(s.B.Configure("routes: [" + viaOwn + "]"))
	s.must(s.B.Start())
	s.routesTo(s.B)
}

func TestBoxThatCannotAddARouteLosesTheRole(t *testing.T) {
	s := stage(t, lab.Options{}, "routes: [{to: 10.20.0.0/16, via: 10.9.0.2, interface: eth0}]")
	s.must(s.A.AddAddress(lab.Service, "10.9.0.1/24"))
	s.must(s.Start())
	s.must(s.B.WaitLog("10.9.0.2 must be in a subnet of the interface"))
	s.must(s.WaitActive(s.A))
	s.routesTo(s.A, "10.20.0.0/16")
}

func TestBoxWithoutARoutesInterfaceIsNotElected(t *testing.T) {
	s := stage(t, lab.Options{}, "routes: [{to: 10.20.0.0/16, interface: wan}]")
	s.must(s.A.Veth("wan", s.A.Namespace, "modem"))
	s.must(s.Start())
	s.must(s.WaitActive(s.A))
	s.routesTo(s.A, "10.20.0.0/16")
	s.complains(s.A, "a route cannot be used")
	if hooks := s.hooks(s.B); slices.Contains(hooks, "on_active") {
		t.Errorf("b ran %v", hooks)
	}
}
