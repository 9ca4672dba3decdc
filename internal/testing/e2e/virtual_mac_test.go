package e2e

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

var virtualMAC = net.HardwareAddr{0, 0, 0x5e, 0, 1, 0x33}

const (
	withVirtualMAC = `virtual_addresses:
  - {address: 192.0.2.100/24, interface: eth0, virtual_mac: "00:00:5e:00:01:33"}
  - {address: "2001:db8::100/64", interface: eth0, virtual_mac: "00:00:5e:00:01:33"}
  - {address: 192.0.2.200, interface: eth0, virtual_mac: "00:00:5e:00:01:33", label: "eth0:vip"}`
	// The values of arp_ignore, arp_announce, promote_secondaries and rp_filter that stageVirtualMAC sets.
	sysctlsBefore = "0 1 0 1"
)

func fromVirtualMAC(f frame) bool { return f.from(virtualMAC) }

// stageVirtualMAC makes the supervisors routers with strict reverse path filters.
func stageVirtualMAC(t *testing.T, settings ...string) *scene {
	t.Helper()
	s := stage(t, lab.Options{Family: lab.DualStack}, append([]string{withVirtualMAC}, settings...)...)
	for _, box := range s.Supervisors {
		for name, value := range map[string]string{
			"ipv4/conf/eth0/arp_ignore": "0", "ipv4/conf/eth0/arp_announce": "1", "ipv4/conf/eth0/promote_secondaries": "0",
			"ipv4/conf/eth0/rp_filter": "1", "ipv4/conf/all/rp_filter": "1", "ipv6/conf/all/forwarding": "1",
		} {
			s.must(box.Sysctl("net/"+name, value))
		}
	}
	return s
}

// pin gives the client static neighbour entries, which no announcement changes.
func (s *scene) pin(addresses ...string) {
	s.t.Helper()
	link, err := s.Client.Link(lab.Service)
	s.must(err)
	for _, address := range addresses {
		s.must(s.Client.Netlink().NeighSet(&netlink.Neigh{
			LinkIndex: link.Attrs().Index, State: netlink.NUD_PERMANENT, IP: net.ParseIP(address), HardwareAddr: virtualMAC,
		}))
	}
}

// macvlans returns the box's interfaces that have a virtual MAC.
func (s *scene) macvlans(box *lab.Box) (links []netlink.Link) {
	s.t.Helper()
	s.must(lab.Wait("a whole list of links", func() (err error) { links, err = box.Netlink().LinkList(); return err }))
	return slices.DeleteFunc(links, func(l netlink.Link) bool { return l.Type() != "macvlan" })
}

// procNet reads files as the box sees them, and joins their contents with blanks.
func (s *scene) procNet(box *lab.Box, paths ...string) string {
	s.t.Helper()
	var contents []string
	for _, path := range paths {
		s.must(box.Do(func() error {
			content, err := os.ReadFile(path)
			contents = append(contents, strings.TrimSpace(string(content)))
			return err
		}))
	}
	return strings.Join(contents, " ")
}

func (s *scene) arpSysctls(box *lab.Box) string {
	s.t.Helper()
	const dir = "/proc/sys/net/ipv4/conf/eth0/"
	return s.procNet(box, dir+"arp_ignore", dir+"arp_announce", dir+"promote_secondaries", dir+"rp_filter")
}

// leftAsFound waits until nothing of a virtual MAC is left on the box.
func (s *scene) leftAsFound(box *lab.Box) {
	s.t.Helper()
	s.must(lab.Wait(box.Name+" to be as it was found", func() error {
		if links, sysctls := s.macvlans(box), s.arpSysctls(box); len(links) > 0 || sysctls != sysctlsBefore {
			return fmt.Errorf("it has %d macvlans, and the sysctls %s", len(links), sysctls)
		}
		return nil
	}))
}

func TestClientWithAStaticEntryFollowsTheVirtualMAC(t *testing.T) {
	s := stageVirtualMAC(t)
	sentByA := s.tap(s.A)
	s.begin()
	s.pin(lab.Virtual4, "192.0.2.200", lab.Virtual6)
	clients := []*lab.Client{s.ask(lab.Virtual4), s.ask("192.0.2.200"), s.ask(lab.Virtual6)}
	s.untroubled(s.A, s.B)
	s.leftAsFound(s.A)
	if frames := sentByA(fromVirtualMAC); len(frames) > 0 {
		t.Errorf("the standby sent from the virtual MAC: %x", frames[0].bytes)
	}

	s.run(s.B, "switchover")
	s.settles(s.A)
	s.leftAsFound(s.B)
	for _, c := range clients {
		s.must(c.WaitAnswer(s.A))
	}

	s.must(s.A.Freeze())
	s.must(s.WaitActive(s.B))
	s.leftAsFound(s.A) // by its guard
	for _, c := range clients {
		t.Logf("%+v", s.answered(c, s.B, s.A, s.B))
	}
}

func TestOnlyTheVirtualMACAnswers(t *testing.T) {
	s := stageVirtualMAC(t)
	sent := s.tap(s.B)
	s.begin()
	s.must(s.ForgetNeighbours())
	for _, address := range []string{lab.Virtual4, lab.Virtual6, s.B.Address(lab.Service)} {
		s.answered(s.ask(address), s.B)
	}
	arp := sent(frame.isARP)
	for _, f := range arp {
		if virtual := f.arpSender() == lab.Virtual4 || f.arpSender() == "192.0.2.200"; virtual != f.from(virtualMAC) {
			t.Errorf("%s was paired with %s", f.arpSender(), net.HardwareAddr(f.bytes[6:12]))
		}
	}
	entries, err := s.Client.Netlink().NeighList(0, netlink.FAMILY_ALL)
	s.must(err)
	entries = slices.DeleteFunc(entries, func(n netlink.Neigh) bool { return !slices.Equal(n.HardwareAddr, virtualMAC) })
	if len(arp) == 0 || len(entries) != 2 {
		t.Errorf("after %d ARP packets the client has at the virtual MAC: %v", len(arp), entries)
	}
}

func TestAddressCheckHoldsWithAVirtualMAC(t *testing.T) {
	s := stageVirtualMAC(t)
	s.begin()
	s.run(s.B, "switchover") // The standby has just had the MAC itself.
	s.settles(s.A)
	s.must(s.Partition(s.A, s.B))
	s.complains(s.B, "its holder is alive (a, at "+virtualMAC.String())
	s.still(aTimeout, s.A)
	s.must(s.A.Die())
	s.must(s.WaitActive(s.B))
}

func TestVirtualMACFallsSilentWhenAgentAndGuardAreKilled(t *testing.T) {
	s := stageVirtualMAC(t)
	sentByA, sentByB := s.tap(s.A), s.tap(s.B)
	s.begin()
	s.pin(lab.Virtual4)
	c := s.ask(lab.Virtual4)
	s.must(s.B.KillAll())
	s.must(s.WaitActive(s.A))
	s.answered(c, s.B, s.A)

	// What could make it speak: questions for the box's own address, and a multicast querier's.
	s.must(s.ForgetNeighbours())
	s.answered(s.ask(s.B.Address(lab.Service)), s.B)
	name := s.macvlans(s.B)[0].Attrs().Name
	for line := range strings.Lines(s.procNet(s.B, "/proc/thread-self/net/igmp6")) {
		if words := strings.Fields(line); words[1] == name && !strings.HasSuffix(words[2], "000000000001") {
			t.Errorf("the macvlan is in the group %s", words[2])
		}
	}
	if got := s.procNet(s.B, "/proc/sys/net/ipv6/conf/"+name+"/accept_ra"); got != "0" {
		t.Errorf("accept_ra is %s", got)
	}
	succeeded := sentByA(fromVirtualMAC)[0].at
	lab.Consistently(t, 1200*time.Millisecond, "silence from the dead agent's box", func() bool {
		return len(sentByB(func(f frame) bool { return f.from(virtualMAC) && f.at.After(succeeded) })) == 0
	})

	s.must(s.B.Configure("virtual_addresses: [{address: 192.0.2.100/24, interface: eth0, virtual_mac: '02:00:00:00:07:07'}]"))
	s.must(s.B.Start())
	s.leftAsFound(s.B)
	s.complains(s.B, "virtual_mac is")
}

func TestVirtualMACIsParkedAndRepaired(t *testing.T) {
	s := stageVirtualMAC(t)
	s.begin()
	s.pin(lab.Virtual4)
	undisturbed := s.undisturbed(s.B)
	s.run(s.B, "maintenance", "on")
	s.must(s.B.Stop())
	s.must(s.B.Start())
	s.settles(s.B)
	undisturbed()
	s.run(s.B, "maintenance", "off")

	for _, harm := range []func(netlink.Link) error{s.B.Netlink().LinkSetDown, s.B.Netlink().LinkDel} {
		s.must(harm(s.macvlans(s.B)[0]))
		s.answered(s.ask(lab.Virtual4), s.B)
		s.answered(s.ask(lab.Virtual6), s.B)
	}
	s.must(s.B.Sysctl("net/ipv4/conf/eth0/arp_ignore", "0"))
	lab.Eventually(t, "arp_ignore to be set again", func() bool { return s.arpSysctls(s.B) == "1 2 0 1" })
	s.must(s.B.Stop())
	s.leftAsFound(s.B)
}

func TestReloadAddsAndRemovesVirtualMACsOneByOne(t *testing.T) {
	const first = `{address: 192.0.2.100/24, interface: eth0, virtual_mac: "00:00:5e:00:01:33"}`
	const second = `{address: 10.9.0.1/24, interface: eth0, virtual_mac: "00:00:5e:00:01:34"}`
	const ipv6 = `{address: "2001:db8::100/64", interface: eth0}`
	s := stageVirtualMAC(t, "virtual_addresses: ["+first+", "+ipv6+"]")
	s.begin()
	s.must(s.Client.AddAddress(lab.Service, "10.9.0.2/24"))
	reload := func(macvlans int, settings ...string) {
		t.Helper()
		s.must(s.B.Configure(settings...))
		s.run(s.B, "reload")
		lab.Eventually(t, fmt.Sprint(macvlans, " macvlans"), func() bool { return len(s.macvlans(s.B)) == macvlans })
	}
	undisturbed := s.undisturbed(s.B)
	// The box has no address of its own in the second subnet, so the gateway is behind the macvlan.
	reload(2, "virtual_addresses: ["+first+", "+second+", "+ipv6+"]", "routes: [{to: 10.20.0.0/16, via: 10.9.0.2, interface: eth0}]")
	s.routesTo(s.B, "10.20.0.0/16")
	s.answered(s.ask("10.9.0.1"), s.B)
	undisturbed()

	reload(1, "virtual_addresses: ["+second+", "+ipv6+"]")
	if got := s.arpSysctls(s.B); got != "1 2 0 1" {
		t.Errorf("with one virtual MAC left, the sysctls are %s", got)
	}
	reload(0, "virtual_addresses: ["+ipv6+"]", "routes: null")
	s.leftAsFound(s.B)
}

func TestAddressWithALabelAndNoPrefix(t *testing.T) {
	s := play(t, lab.Options{}, `virtual_addresses: [{address: 192.0.2.100, interface: eth0, label: "eth0:vip"}]`)
	labelled := func(label string) func() bool {
		return func() bool {
			addresses, _ := s.B.Netlink().AddrList(nil, netlink.FAMILY_V4) // A failure is tried again.
			return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IPNet.String() == "192.0.2.100/32" && a.Label == label })
		}
	}
	lab.Eventually(t, "the label", labelled("eth0:vip"))
	s.answered(s.ask(""), s.B)
	s.must(s.B.Configure(`virtual_addresses: [{address: 192.0.2.100, interface: eth0, label: web}]`))
	s.run(s.B, "reload")
	lab.Eventually(t, "the new label", labelled("web"))
	s.must(s.B.Stop())
	s.must(s.WaitHolder(s.A))
}
