package address

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	rtnl "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// sourceFor returns the address from which the box would reach a host, or "".
func (b *box) sourceFor(host string) string {
	routes, err := b.Netlink().RouteGet(net.ParseIP(host))
	if err != nil {
		return ""
	}
	return routes[0].Src.String()
}

func TestVirtualAddressIsNotTheSource(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ own, virtual, host string }{
		{"2001:db8::1/64", "2001:db8::100/64", "2001:db8::101"},
		{"192.0.2.1/24", "192.0.2.100/24", "192.0.2.101"},
		{"192.0.2.1/24", "192.0.2.100/28", "192.0.2.101"},
		{"192.0.2.1/28", "192.0.2.100/24", "192.0.2.101"},
	} {
		for _, ownFirst := range []bool{true, false} {
			ns, _ := cabled(t)
			v, own := Virtual{Prefix: netip.MustParsePrefix(c.virtual), Interface: "eth0"}, netip.MustParsePrefix(c.own)
			if ownFirst {
				lab.Must(t, ns.AddAddress("eth0", c.own))
			}
			b := manage(t, ns, v)
			lab.Must(t, b.Take())
			if !ownFirst {
				lab.Must(t, ns.AddAddress("eth0", c.own))
			}
			ownIsSource := func() bool { return b.sourceFor(c.host) == own.Addr().String() && b.find(v) != nil }
			lab.Eventually(t, c.own+" to be the source beside "+c.virtual, ownIsSource)
			lab.Must(t, b.Park(0))
			if !ownIsSource() || b.repairs.Load() > 1 {
				t.Errorf("%v parked: the source is %s, after %d repairs", c, b.sourceFor(c.host), b.repairs.Load())
			}
			lab.Must(t, b.Drop())
			if reached, want := b.sourceFor(c.host) != "", own.Contains(netip.MustParseAddr(c.host)); reached != want || b.find(Virtual{Prefix: own}) == nil {
				t.Errorf("%v dropped: the host is reached: %v; own address: %v", c, reached, b.find(Virtual{Prefix: own}))
			}
		}
	}
}

func TestOwnSubnetOnAnotherLinkKeepsItsTraffic(t *testing.T) {
	t.Parallel()
	ns, far := cabled(t)
	lab.Must(t, ns.Veth("own", far, "own"))
	lab.Must(t, ns.AddAddress("own", "192.0.2.1/24"))
	b := manage(t, ns, v4)
	lab.Must(t, b.Take())
	lab.Must(t, ns.SetDown("own")) // Its route now comes back after ours.
	lab.Must(t, ns.SetUp("own"))
	if source := b.sourceFor("192.0.2.7"); source != "192.0.2.1" {
		t.Errorf("the source is %s", source)
	}
}

func TestSomeoneElsesAddressIsLeftAlone(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		link, prefix string
		lease        int
	}{
		{"eth0", "192.0.2.100/24", 0}, {"eth0", "192.0.2.100/24", 3600}, {"eth0", "192.0.2.100/32", 0},
		{"lo", "192.0.2.100/32", 0}, {"eth0", "2001:db8::100/64", 0}, {"eth0", "2001:db8::100/128", 3600},
	} {
		t.Run(c.prefix, func(t *testing.T) {
			t.Parallel()
			ns, _ := cabled(t)
			b, theirs := manage(t, ns, both...), Virtual{Prefix: netip.MustParsePrefix(c.prefix)}
			lab.Must(t, ns.AddTimedAddress(c.link, c.prefix, c.lease, c.lease))
			lab.Must(t, b.Take())
			lab.Eventually(t, "the address to be reported", func() bool { return strings.Contains(b.Unusable(), c.prefix) })
			lab.Must(t, b.Park(0))
			byAgent, byGuard := b.Drop(), b.locked(func() error { return b.kernel.Remove(both, 0) })
			if !errors.Is(byAgent, ErrLeftAlone) || !errors.Is(byGuard, ErrLeftAlone) {
				t.Errorf("the agent's release says %v, and the guard's %v", byAgent, byGuard)
			}
			if a := b.find(theirs); a == nil || a.PreferedLft < 3000 {
				t.Fatalf("their address is now %+v", a)
			}
			lab.Must(t, ns.RemoveAddress(c.link, c.prefix))
			lab.Eventually(t, "the report to end", func() bool { return b.Unusable() == "" && b.holdsNone() })
			lab.Must(t, b.Drop())
		})
	}
}

func TestAddressesParkedByTheFirstReleaseAreAdopted(t *testing.T) {
	t.Parallel()
	for _, lifetime := range []int{0, 600} {
		ns, _ := cabled(t)
		for _, v := range both {
			lab.Must(t, ns.AddTimedAddress("eth0", v.Prefix.String(), lifetime, lifetime))
		}
		b := manage(t, ns, both...)
		lab.Must(t, b.AdoptOldParked())
		if all, _, err := b.Present(); !all || err != nil || b.Unusable() != "" || b.find(v6).Flags&unix.IFA_F_DEPRECATED == 0 {
			t.Errorf("present: %v (%v); unusable: %q; %+v", all, err, b.Unusable(), b.find(v6))
		}
		if lifetime != 0 && b.find(v4).ValidLft > lifetime {
			t.Errorf("the lifetime grew to %d", b.find(v4).ValidLft)
		}
		lab.Must(t, b.Drop())
		if !b.holdsNone() {
			t.Error("an adopted address was not removed")
		}
	}
}

func TestStandbyKnowsThatAnAddressIsUnusable(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	await := func(cause string) {
		t.Helper()
		lab.Eventually(t, "the cause "+cause, func() bool {
			return strings.Contains(b.Unusable(), cause) && (cause == "") == (b.Unusable() == "")
		})
	}
	await("")
	lab.Must(t, ns.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "1"))
	await("disable_ipv6")
	lab.Must(t, ns.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "0"))
	await("")
	lab.Must(t, ns.Netlink().LinkSetMTU(eth0(t, ns), 1000))
	await("MTU is 1000")
	lab.Must(t, ns.Netlink().LinkSetMTU(eth0(t, ns), 1500))
	await("")
	lab.Eventually(t, "each change to be told", func() bool { return b.changed.Load() >= 4 })

	lab.Must(t, ns.Netlink().LinkSetARPOff(eth0(t, ns)))
	lab.Eventually(t, "both addresses to be unchecked", func() bool { return len(b.Unchecked()) == len(both) })
	await("ARP is switched off")
	lab.Must(t, ns.Netlink().LinkSetARPOn(eth0(t, ns)))
	await("")
}

func TestRepairsAreReported(t *testing.T) {
	t.Parallel()
	ns, far := cabled(t)
	b := manage(t, ns, v4)
	lab.Must(t, b.Take())
	lab.Must(t, far.SetDown("eth0"))
	lab.Must(t, far.SetUp("eth0"))
	lab.Consistently(t, 2*renewEvery, "a loss of carrier to need no repair", func() bool { return b.repairs.Load() == 0 })
	for name, steps := range map[string][]func() error{
		"removal":     {func() error { return ns.RemoveAddress("eth0", v4.Prefix.String()) }},
		"switch-off":  {func() error { return ns.SetDown("eth0") }, func() error { return ns.SetUp("eth0") }},
		"re-creation": {func() error { return ns.Delete("eth0") }, func() error { return ns.Veth("eth0", far, "eth0") }},
	} {
		before := b.repairs.Load()
		for _, step := range steps {
			lab.Must(t, step())
		}
		lab.Eventually(t, "the repair after a "+name, func() bool { return b.repairs.Load() > before && b.find(v4) != nil })
	}
}

func TestOwnOtherCardIsNoAnswer(t *testing.T) {
	t.Parallel()
	ns, far := cabled(t)
	lab.Must(t, ns.Veth("eth1", far, "eth1"))
	lab.Must(t, far.Bridge("switch", "eth0", "eth1"))
	lab.Must(t, ns.AddLeftover("eth0", v4.Prefix.String()))
	b := manage(t, ns, v4)
	lab.Consistently(t, 300*time.Millisecond, "no answer", func() bool { b.Probe(); return len(b.answers) == 0 })

	lab.Must(t, far.AddAddress("switch", v4.Prefix.String()))
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 7}
	lab.Must(t, far.Netlink().LinkSetHardwareAddr(&rtnl.Bridge{LinkAttrs: rtnl.LinkAttrs{Name: "switch"}}, mac))
	lab.Eventually(t, "the other host's answer", func() bool { b.Probe(); return len(b.answers) > 0 })
	if got := <-b.answers; !slices.Equal(got.MAC, mac) {
		t.Errorf("answered by %s, want %s", got.MAC, mac)
	}
}

func TestLateAnswerOfAProxyCounts(t *testing.T) {
	t.Parallel()
	ns, router := cabled(t)
	lab.Must(t, router.Sysctl("net/ipv6/conf/all/forwarding", "1"))
	lab.Must(t, router.Sysctl("net/ipv6/conf/eth0/proxy_ndp", "1")) // It answers up to 0.8 s late.
	lab.Must(t, router.AddAddress("eth0", "2001:db8::1/64"))
	proxy := eth0(t, router).Attrs()
	lab.Must(t, router.Netlink().NeighAdd(&rtnl.Neigh{LinkIndex: proxy.Index, Flags: rtnl.NTF_PROXY, IP: v6.Prefix.Addr().AsSlice()}))
	b := manage(t, ns, v6)
	var asked time.Time
	lab.Eventually(t, "the proxy's answer", func() bool {
		if time.Since(asked) > 2*answerWindow {
			asked = time.Now()
			b.Probe()
		}
		return len(b.answers) > 0
	})
	if got := <-b.answers; got.Address != v6 || !slices.Equal(got.MAC, proxy.HardwareAddr) {
		t.Errorf("the answer is %v, want one from %s", got, proxy.HardwareAddr)
	}
}

func TestAddressThatTheKernelDoesNotUseIsRefused(t *testing.T) {
	for flags, want := range map[uint32]string{0: "", unix.IFA_F_TENTATIVE: "tentative", unix.IFA_F_DADFAILED: "dadfailed"} {
		p := place{Virtual: v6, link: link{index: 2, up: true, carrier: true, ipv6: true, mtu: minIPv6MTU}}
		p.tentativeSince = time.Now().Add(-2 * tentativeLimit)
		p.noteFlags(flags)
		var v view
		v.include(&p, true)
		if !strings.Contains(v.refused, want) || (v.refused == "") != (want == "") || v.unusable != "" {
			t.Errorf("flags %#x: refused %q, unusable %q", flags, v.refused, v.unusable)
		}
	}
}
