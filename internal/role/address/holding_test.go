package address

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	rtnl "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
)

func TestTakeAndDrop(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	expectPresent := func(wantAll, wantSome bool) {
		t.Helper()
		if all, some, err := b.Present(); all != wantAll || some != wantSome || err != nil {
			t.Fatalf("Present = %v, %v, %v; want %v, %v", all, some, err, wantAll, wantSome)
		}
	}
	expectPresent(false, false)
	lab.Must(t, ns.AddLeftover("eth0", v4.Prefix.String()))
	expectPresent(false, true)
	lab.Must(t, b.Take())
	expectPresent(true, true)
	for _, v := range both {
		if a := b.find(v); a.ValidLft > heldLifetime || a.Flags&unix.IFA_F_PERMANENT != 0 {
			t.Errorf("%s has lifetime %d and flags %#x", v, a.ValidLft, a.Flags)
		}
	}
	if b.find(v6).Flags&unix.IFA_F_NODAD == 0 {
		t.Error("the IPv6 address waits for duplicate detection")
	}
	lab.Must(t, b.Drop())
	expectPresent(false, false)
	lab.Must(t, b.Drop())
}

func TestAddressesLastWhileRenewedAndThenExpire(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	lab.Must(t, b.Take())
	lab.Consistently(t, Outlives, "the addresses to stay", b.holdsBoth)
	lab.Must(t, b.Manager.Close())
	lab.Eventually(t, "the addresses to expire", b.holdsNone)
}

func TestNothingIsHeldWithoutPermission(t *testing.T) {
	t.Parallel()
	// Permission ends before the first batch, right after it, and so on.
	for asks := range int64(4) {
		ns, _ := cabled(t)
		b := manage(t, ns, slices.Concat(both, many(v4, batchSize))...)
		b.asksOK.Store(asks)
		if err := b.Take(); !errors.Is(err, ErrLapsed) || !b.holdsNone() {
			t.Errorf("permitted %d times: error = %v, none held = %v", asks, err, b.holdsNone())
		}
	}
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	lab.Must(t, b.Take())
	b.asksOK.Store(0)
	lab.Eventually(t, "the addresses to go", b.holdsNone)
	b.asksOK.Store(math.MaxInt64)
	lab.Consistently(t, 2*renewEvery, "the addresses to stay away", b.holdsNone)
}

func TestRemovedAddressIsRepaired(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	lab.Must(t, b.Take())
	for _, v := range both {
		lab.Must(t, ns.RemoveAddress("eth0", v.Prefix.String()))
		lab.Eventually(t, "the repair", b.holdsBoth)
	}
}

func TestAbsentDownAndRecreatedInterface(t *testing.T) {
	t.Parallel()
	ns, far := lab.TestNamespace(t), lab.TestNamespace(t)
	b := manage(t, ns, both...)
	lab.Must(t, b.Take())
	if !b.complainsOf("does not exist") {
		t.Errorf("problems = %q", b.Problems())
	}
	mended := func() bool { return b.holdsBoth() && len(b.Problems()) == 0 }
	lab.Must(t, ns.Veth("eth0", far, "eth0"))
	lab.Eventually(t, "the addresses on the new link", mended)

	lab.Must(t, ns.SetDown("eth0"))
	lab.Eventually(t, "the link to be reported", func() bool { return b.complainsOf("down") })
	lab.Must(t, b.Take())
	lab.Must(t, ns.SetUp("eth0"))
	lab.Eventually(t, "the addresses once the link is up", mended)

	lab.Must(t, ns.Delete("eth0"))
	lab.Must(t, ns.Veth("eth0", far, "eth0"))
	lab.Eventually(t, "the addresses on the re-created link", mended)
}

func TestAddressesFollowTheNameOrAltname(t *testing.T) {
	t.Parallel()
	const altname = "a-name-too-long-for-an-interface"
	ns, _ := cabled(t)
	lab.Must(t, ns.Netlink().LinkAddAltName(eth0(t, ns), altname))
	b := manage(t, ns, Virtual{Prefix: v4.Prefix, Interface: altname})
	lab.Must(t, b.Take())
	if b.find(v4) == nil {
		t.Fatalf("not added; problems = %q", b.Problems())
	}
	lab.Must(t, ns.Netlink().LinkDelAltName(eth0(t, ns), altname))
	lab.Eventually(t, "the address to leave", func() bool { return b.find(v4) == nil && b.complainsOf("does not exist") })
}

func TestRefusedAddress(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	lab.Must(t, ns.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "1"))
	if err := manage(t, ns, v6).Take(); !errors.Is(err, unix.EACCES) {
		t.Errorf("with every address refused, error = %v", err)
	}
	b := manage(t, ns, both...)
	lab.Must(t, b.Take())
	if b.find(v4) == nil || !b.complainsOf("disable_ipv6") {
		t.Errorf("problems = %q", b.Problems())
	}
	lab.Must(t, ns.Sysctl("net/ipv6/conf/eth0/disable_ipv6", "0"))
	lab.Eventually(t, "the mend", func() bool { return b.holdsBoth() && len(b.Problems()) == 0 })
}

func TestSecondaryAddressSurvivesOurPrimary(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	lab.Must(t, ns.Sysctl("net/ipv4/conf/all/promote_secondaries", "0"))
	lab.Must(t, ns.Sysctl("net/ipv4/conf/eth0/promote_secondaries", "0"))
	b := manage(t, ns, v4)
	lab.Must(t, b.Take())
	other := Virtual{Prefix: netip.MustParsePrefix("192.0.2.1/24")}
	lab.Must(t, ns.AddAddress("eth0", other.Prefix.String()))
	lab.Must(t, b.Drop())
	if b.find(other) == nil || b.find(v4) != nil {
		t.Errorf("own address = %v, virtual address = %v", b.find(other), b.find(v4))
	}
}

func TestIPv6SubnetRoutes(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	reachable := func() bool {
		_, err := ns.Netlink().RouteGet(net.ParseIP("2001:db8::50"))
		return err == nil
	}
	b := manage(t, ns, v6)
	lab.Must(t, b.Take())
	lab.Eventually(t, "a route for a lone virtual address", reachable)
	lab.Must(t, b.Drop())
	if reachable() {
		t.Error("the route outlived the address")
	}

	lab.Must(t, ns.AddAddress("eth0", "2001:db8::1/64"))
	lab.Must(t, b.Take())
	lab.Must(t, b.Take())
	lab.Must(t, b.Drop())
	lab.Consistently(t, Outlives, "the box's own route to stay", reachable)
}

func TestReconfigureWhileHolding(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	leaving := Virtual{Prefix: netip.MustParsePrefix("192.0.2.101/24"), Interface: "eth0"}
	b := manage(t, ns, leaving, v4)
	lab.Must(t, b.Take())
	lab.Must(t, ns.Do(func() error { return b.Reconfigure(both) }))
	if !b.holdsBoth() || b.find(leaving) != nil {
		t.Errorf("both held = %v, old address = %v", b.holdsBoth(), b.find(leaving))
	}
	lab.Must(t, b.Drop())
	lab.Must(t, b.Reconfigure([]Virtual{leaving}))
	if b.find(leaving) != nil {
		t.Error("a standby added an address")
	}
}

func TestParkAndAdopt(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	b := manage(t, ns, both...)
	lifetimes := func(low, high int) func() bool {
		return func() bool {
			within := func(a *rtnl.Addr) bool { return a != nil && low <= a.ValidLft && a.ValidLft <= high }
			return within(b.find(v4)) && within(b.find(v6))
		}
	}
	lab.Must(t, b.Take())
	if err := b.Park(time.Second); !errors.Is(err, ErrTooShort) {
		t.Errorf("error = %v, want %v", err, ErrTooShort)
	}
	lab.Must(t, b.Park(0))
	lab.Consistently(t, 2*renewEvery, "no expiry", lifetimes(maxLifetime-3600, maxLifetime))
	lab.Must(t, b.Take())
	lab.Eventually(t, "the short lifetime again", lifetimes(0, heldLifetime))
	lab.Must(t, b.Park(100*time.Second))
	lab.Consistently(t, 2*renewEvery, "the parked lifetime", lifetimes(30, 98))
}

func TestParkedLifetimeEndsInTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit := time.Duration(rapid.Int64().Filter(func(n int64) bool { return n != 0 }).Draw(t, "limit"))
		seconds, err := parkedLifetime(limit)
		if (err != nil) != (limit < Outlives) {
			t.Fatalf("limit %s: error = %v", limit, err)
		}
		lifetime := time.Duration(seconds) * time.Second
		if err == nil && (seconds == 0 || lifetime+sweepLateness+min(lifetime/8, maxTimerSlack) > limit) {
			t.Fatalf("limit %s: lifetime %s", limit, lifetime)
		}
	})
}

func BenchmarkTake(b *testing.B) {
	ns, _ := cabled(b)
	lab.Must(b, ns.AddAddress("eth0", "192.0.2.1/24"))
	holder := manage(b, ns, v4)
	for b.Loop() {
		lab.Must(b, holder.Take())
		b.StopTimer()
		lab.Must(b, holder.Drop())
		b.StartTimer()
	}
}
