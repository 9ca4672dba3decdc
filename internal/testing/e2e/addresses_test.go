package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// cacheAt makes a host believe that the addresses are at a box, and returns a count of those that it
// later believes to be at another. Nothing but an announcement changes such an entry.
func (s *scene) cacheAt(host, box *lab.Box, addresses ...string) (countAt func(*lab.Box) int) {
	s.t.Helper()
	link, err := host.Link(lab.Service)
	s.must(err)
	for _, address := range addresses {
		s.must(host.Netlink().NeighSet(&netlink.Neigh{
			LinkIndex: link.Attrs().Index, State: netlink.NUD_STALE, IP: net.ParseIP(address), HardwareAddr: box.MAC(),
		}))
	}
	return func(other *lab.Box) int {
		entries, _ := host.Netlink().NeighList(link.Attrs().Index, netlink.FAMILY_ALL) // A failure counts none.
		return len(slices.DeleteFunc(entries, func(n netlink.Neigh) bool {
			return !slices.Contains(addresses, n.IP.String()) || !slices.Equal(n.HardwareAddr, other.MAC())
		}))
	}
}

func TestAnnouncementsOutlastAPortThatDoesNotForward(t *testing.T) {
	s := play(t, lab.Options{Hosts: 1})
	countAt := s.cacheAt(s.Hosts[0], s.B, lab.Virtual4)
	s.must(s.A.BlackHole(lab.Service))
	s.must(s.B.Stop())
	s.must(s.WaitHolder(s.A))
	lab.Consistently(t, 7*time.Second, "the host hears nothing", func() bool { return countAt(s.A) == 0 })
	s.must(s.A.Restore(lab.Service))
	lab.Eventually(t, "the host to learn of a", func() bool { return countAt(s.A) == 1 })
}

func TestEveryAddressGetsThroughASwitchThatLimitsARP(t *testing.T) {
	var addresses, entries []string
	for i := range 50 {
		addresses = append(addresses, fmt.Sprint("192.0.2.", 100+i))
		entries = append(entries, fmt.Sprintf("{address: %s/24, interface: %s}", addresses[i], lab.Service))
	}
	s := play(t, lab.Options{Hosts: 1}, "virtual_addresses: ["+strings.Join(entries, ", ")+"]")
	s.must(s.A.LimitARP(lab.Service, 15))
	s.must(s.B.BlackHole(lab.Service)) // Its own repeats would undo a's.
	countAt := s.cacheAt(s.Hosts[0], s.B, addresses...)
	s.must(s.B.Stop())
	lab.Eventually(t, "the host to learn of every address", func() bool { return countAt(s.A) == len(addresses) })
}

func TestNewMACIsAnnouncedOnALinkThatIsNotRequired(t *testing.T) {
	s := play(t, lab.Options{Hosts: 1}, "required: ["+lab.Heartbeat+"]")
	if own, _ := s.status(s.B).Supervisor(s.B.Name); len(own.Required) != 1 {
		t.Errorf("status shows the groups %+v", own.Required)
	}
	host := s.Hosts[0]
	s.cacheAt(host, s.B, lab.Virtual4)
	link, err := s.B.Link(lab.Service)
	s.must(err)
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 0x77}
	s.must(s.B.Netlink().LinkSetHardwareAddr(link, mac))
	lab.Eventually(t, "the host to learn the new MAC", func() bool {
		entries, _ := host.Netlink().NeighList(0, netlink.FAMILY_V4) // A failure is tried again.
		return slices.ContainsFunc(entries, func(n netlink.Neigh) bool { return n.IP.String() == lab.Virtual4 && slices.Equal(n.HardwareAddr, mac) })
	})
}

func TestVirtualIPv6AddressIsServedButIsNotTheSource(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack})
	s.answered(s.ask(lab.Virtual6), s.B)
	routes, err := s.B.Netlink().RouteGet(net.ParseIP("2001:db8::101"))
	s.must(err)
	if routes[0].Src.String() == lab.Virtual6 {
		t.Error("the active connects from the virtual address")
	}
}

func TestOwnAddressListedAsVirtualIsRefused(t *testing.T) {
	const own = "192.0.2.77"
	s := play(t, lab.Options{})
	s.run(s.B, "check", s.B.ConfigPath)
	s.must(s.B.AddAddress(lab.Service, own+"/24"))
	for _, entry := range []string{own + "/24, interface: " + lab.Service, own + "/32, interface: " + lab.Heartbeat} {
		s.must(s.B.Configure("virtual_addresses: [{address: " + entry + "}]"))
		s.fails(s.B, 2, "check --config "+s.B.ConfigPath, "virtual_addresses[0].address", "own address", "pick an unused address")
		s.mentions(s.B.CLI("reload").Stderr, "own address")
	}
	s.must(s.B.Stop())
	s.fails(s.B, 2, "run --config "+s.B.ConfigPath, "own address")
	if kept, err := s.B.HasAddress(own); !kept {
		t.Errorf("the box's own address is gone (%v)", err)
	}
}

func TestVirtualAddressThatIsAProbeTargetIsRefused(t *testing.T) {
	s := stage(t, lab.Options{}, "required: [{name: up, interfaces: ["+lab.Service+"], probe: ["+lab.Virtual4+"]}]")
	s.fails(s.A, 2, "check --config "+s.A.ConfigPath, "probe target of group")
}

func TestAddressParkedByTheFirstReleaseIsAdopted(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.B, "maintenance", "on")
	s.must(s.B.Stop())
	s.run(s.B, "check", s.B.ConfigPath)
	s.must(s.B.AddTimedAddress(lab.Service, lab.Virtual4+"/24", 0, 0))
	s.run(s.B, "check", s.B.ConfigPath)
	moves := len(s.record().Moves)
	s.must(s.B.Start())
	s.settles(s.B)
	if since := s.record().Moves[moves:]; len(since) > 0 {
		t.Errorf("addresses moved: %v", since)
	}
	s.run(s.B, "maintenance", "off")
	s.must(s.B.Stop())
	s.must(s.WaitHolder(s.A))
}
