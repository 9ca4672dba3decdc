package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mdlayher/netlink"
	rtnl "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// many returns addresses of the same family as like, in one subnet of their own.
func many(like Virtual, n int) (all []Virtual) {
	prefix := netip.MustParsePrefix("198.18.0.0/16")
	if like.Prefix.Addr().Is6() {
		prefix = netip.MustParsePrefix("2001:db8:1::/64")
	}
	for range n {
		prefix = netip.PrefixFrom(prefix.Addr().Next(), prefix.Bits())
		all = append(all, Virtual{Prefix: prefix, Interface: like.Interface})
	}
	return all
}

func (b *box) presence() (all, some bool) {
	all, some, err := b.Present()
	return all && err == nil, some || err != nil
}

func TestManyAddresses(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	addresses := slices.Concat(many(v4, 300), many(v6, 100))
	b := manage(t, ns, addresses...)
	complete := func() bool { all, _ := b.presence(); return all && len(b.Problems()) == 0 }
	lab.Must(t, b.Take())
	lab.Must(t, b.Take()) // The kernel refuses every addition.
	lab.Eventually(t, "all addresses", complete)

	lab.Must(t, ns.SetDown("eth0"))
	lab.Eventually(t, "a summary", func() bool { return b.complainsOf("more problems are not listed") })
	if n := len(b.Problems()); n > maxListed+1 {
		t.Errorf("%d problems are listed", n)
	}
	lab.Must(t, ns.SetUp("eth0"))
	lab.Eventually(t, "the repair", complete)

	lab.Must(t, ns.AddAddress("eth0", "198.18.255.1/16"))
	lab.Eventually(t, "the own address to be the source", func() bool { return b.sourceFor("198.18.255.2") == "198.18.255.1" && complete() })

	lab.Must(t, b.Reconfigure(addresses[200:350]))
	if b.find(addresses[0]) != nil || b.find(addresses[399]) != nil || b.find(addresses[349]) == nil || b.sourceFor("2001:db8:1::ffff") == "" {
		t.Error("the reload removed too little or too much")
	}
	lab.Must(t, b.Drop())
	if _, some := b.presence(); some || b.sourceFor("2001:db8:1::ffff") != "" {
		t.Error("an address or its route is left")
	}
}

func TestUsualRenewalAllocatesNothing(t *testing.T) {
	ns, _ := cabled(t)
	b := manage(t, ns, append(many(v4, 2*batchSize), v6)...)
	lab.Must(t, b.Take())
	lab.Eventually(t, "renewals without a list or an allocation", func() bool {
		plain, allocations := true, 0.0
		lab.Must(t, b.locked(func() error {
			allocations = testing.AllocsPerRun(20, func() { plain = b.prolong() && plain })
			return nil
		}))
		return plain && allocations == 0
	})
}

func TestRefusalHitsOnlyItsOwnAddress(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	lab.Must(t, ns.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "1"))
	b := manage(t, ns, slices.Insert(many(v4, 2*batchSize), batchSize+3, v6)...)
	lab.Must(t, b.Take())
	lab.Must(t, b.locked(func() error {
		for _, p := range b.places {
			if p.held == (p.Virtual == v6) {
				t.Errorf("%s: held = %v, refusal = %v", p, p.held, p.refusal)
			}
		}
		return nil
	}))
}

func TestAddressMadePermanentIsStillOurs(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	replace := func() {
		for _, v := range both {
			lab.Must(t, ns.Netlink().AddrReplace(eth0(t, ns), &rtnl.Addr{IPNet: network(v.Prefix)}))
		}
	}
	lab.Must(t, b.Take())
	lab.Must(t, b.locked(func() error { replace(); b.renew(b.review()); return nil }))
	for _, v := range both {
		if a := b.find(v); a == nil || a.ValidLft > heldLifetime || len(b.Problems()) > 0 {
			t.Errorf("%s is %+v; problems: %q", v, a, b.Problems())
		}
	}
	lab.Must(t, b.locked(func() error { replace(); return b.drop() }))
	if !b.holdsNone() {
		t.Error("an address has stayed")
	}
}

func TestAddressAddedInAGapIsNotOurs(t *testing.T) {
	t.Parallel()
	for _, v := range both {
		ns, _ := cabled(t)
		b := manage(t, ns, v)
		lab.Must(t, b.Take())
		lab.Must(t, b.locked(func() error {
			b.renew(b.newListing())
			lab.Must(t, ns.RemoveAddress("eth0", v.Prefix.String()))
			lab.Must(t, ns.AddAddress("eth0", v.Prefix.String()))
			if b.prolong() {
				t.Errorf("%s was renewed without a look", v)
			}
			return nil
		}))
		if err, a := b.Drop(), b.find(v); !errors.Is(err, ErrLeftAlone) || a == nil || a.Flags&unix.IFA_F_PERMANENT == 0 {
			t.Errorf("the release says %v, and their address is %+v", err, a)
		}
	}
}

func TestOccupiedBoxReleasesWithoutFailing(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	lab.Must(t, ns.AddAddress("eth0", v4.Prefix.String()))
	b := manage(t, ns, v4)
	if err := b.Drop(); err != nil || !b.Occupied() || b.find(v4) == nil {
		t.Errorf("error = %v, occupied = %v, address = %v", err, b.Occupied(), b.find(v4))
	}
}

func TestOnlyLinksWithNeighboursNeedARP(t *testing.T) {
	for kind, want := range map[string]bool{"": true, "bond": true, "vlan": true, "dummy": false, "ipvlan": false, "vrf": false} {
		attrs := netlink.NewAttributeEncoder()
		nest(attrs, func(info *netlink.AttributeEncoder) { info.String(unix.IFLA_INFO_KIND, kind) }, unix.IFLA_LINKINFO)
		encoded, err := attrs.Encode()
		lab.Must(t, err)
		header := linkHeader(2, unix.IFF_NOARP, 0)
		binary.NativeEndian.PutUint16(header[2:], unix.ARPHRD_ETHER)
		l, err := decodeLink(append(header, encoded...))
		lab.Must(t, err)
		if fault := (&place{Virtual: v4, link: l}).unusable(true); (fault != nil) != want {
			t.Errorf("kind %q: %v", kind, fault)
		}
	}
	ns := lab.TestNamespace(t)
	lab.Must(t, ns.Netlink().LinkSetARPOff(&rtnl.Device{LinkAttrs: rtnl.LinkAttrs{Index: 1}}))
	if why := manage(t, ns, Virtual{Prefix: v4.Prefix, Interface: "lo"}).Unusable(); strings.Contains(why, "ARP") {
		t.Errorf("loopback is unusable: %s", why)
	}
}

func TestProbesAndRepeatsShareABudget(t *testing.T) {
	for n := 1; n <= 8; n++ {
		shared := &budget{}
		q, a, now := questioner{budget: shared}, announcer{budget: shared}, time.Unix(1e9, 0)
		var sent []time.Time
		for range 3 {
			for range q.choose(now, someAddresses(n), nil) {
				sent = append(sent, now)
			}
			now = now.Add(37 * time.Millisecond)
		}
		for range n {
			a.sent(now)
			sent = append(sent, now)
		}
		a.restart(now)
		first := len(sent)
		for end := now.Add(5 * time.Second); now.Before(end); now = now.Add(time.Millisecond) {
			if _, ok := a.next(now, n, 0); ok {
				sent = append(sent, now)
			}
		}
		if len(sent) < first+2*n {
			t.Errorf("%d addresses: only %d repeats", n, len(sent)-first)
		}
		for i := 14; i < len(sent); i++ {
			if sent[i].Sub(sent[i-14]) < time.Second {
				t.Fatalf("%d addresses: 15 packets in a second", n)
			}
		}
	}
}

func TestPatientGuardHasAddressesRenewedEarlier(t *testing.T) {
	for leeway, early := range map[time.Duration]bool{250 * time.Millisecond: false, 600 * time.Millisecond: true} {
		m := Manager{leeway: func() time.Duration { return leeway }}
		before := time.Now()
		m.planRenewal()
		if early && time.Until(m.nextRenewal) > renewEarlyEvery || !early && m.nextRenewal.Sub(before) < renewEvery {
			t.Errorf("leeway %s: the renewal is due in %s", leeway, m.nextRenewal.Sub(before))
		}
	}
}

// threadTime includes the kernel's work on requests, which it does in the caller's thread.
func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // Linux always has this clock.
	return time.Duration(now.Nano())
}

// BenchmarkSteps reports the processor time of each step of a term.
func BenchmarkSteps(b *testing.B) {
	for like, most := range map[Virtual]int{v4: 2500, v6: 500} {
		for _, n := range []int{1, 250, most} {
			b.Run(fmt.Sprintf("%d-bit/%d", like.Prefix.Addr().BitLen(), n), func(b *testing.B) {
				runtime.LockOSThread()
				defer runtime.UnlockOSThread()
				ns, _ := cabled(b)
				m, spent := manage(b, ns, many(like, n)...), map[string]time.Duration{}
				measure := func(name string, step func() error) {
					began := threadTime()
					lab.Must(b, step())
					spent[name] += threadTime() - began
				}
				for b.Loop() {
					measure("take", m.Take)
					lab.Must(b, m.locked(func() error {
						measure("review", func() error { m.renew(m.review()); m.publish(); return nil })
						measure("renew", func() error {
							if !m.prolong() {
								b.Log("The renewal needed a look, so its time is too low.")
							}
							return nil
						})
						return nil
					}))
					measure("drop", m.Drop)
				}
				for name, total := range spent {
					b.ReportMetric(float64(total.Microseconds())/float64(b.N), "µs/"+name)
				}
			})
		}
	}
}
