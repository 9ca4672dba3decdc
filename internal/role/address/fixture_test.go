package address

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	rtnl "github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/monitor"
)

func TestMain(m *testing.M) { lab.Main(m) }

var (
	v4   = Virtual{Prefix: netip.MustParsePrefix("192.0.2.100/24"), Interface: "eth0"}
	v6   = Virtual{Prefix: netip.MustParsePrefix("2001:db8::100/64"), Interface: "eth0"}
	both = []Virtual{v4, v6}
)

// box is a namespace with a manager.
type box struct {
	*lab.Namespace
	*Manager
	t                testing.TB
	asksOK           atomic.Int64 // how many more times permission is given
	answers          chan Answer
	repairs, changed atomic.Int64
}

// cabled returns two namespaces whose eth0 are joined.
func cabled(t testing.TB) (near, far *lab.Namespace) {
	t.Helper()
	near, far = lab.TestNamespace(t), lab.TestNamespace(t)
	lab.Must(t, near.Veth("eth0", far, "eth0"))
	return near, far
}

func manage(t testing.TB, ns *lab.Namespace, addresses ...Virtual) *box {
	t.Helper()
	b := &box{Namespace: ns, t: t, answers: make(chan Answer, 1024)}
	b.asksOK.Store(1 << 60)
	lab.Must(t, ns.Do(func() (err error) {
		b.Manager, err = Open(Config{
			Addresses: addresses, Logger: slog.New(slog.DiscardHandler),
			Permitted: func() bool { return b.asksOK.Add(-1) >= 0 },
			Repaired:  func(Virtual) { b.repairs.Add(1) },
			Answered: func(a Answer) {
				select {
				case b.answers <- a:
				default:
				}
			},
		})
		return err
	}))
	t.Cleanup(func() { lab.Must(t, ignoreClosed(b.Manager.Close())) })
	b.OnChange(func() { b.changed.Add(1) })
	b.followLinks(addresses)
	return b
}

// followLinks passes the monitor's events on, as the agent does.
func (b *box) followLinks(addresses []Virtual) {
	b.t.Helper()
	group := monitor.Group{Name: "links"}
	for _, v := range addresses {
		if !slices.Contains(group.Interfaces, v.Interface) {
			group.Interfaces = append(group.Interfaces, v.Interface)
		}
	}
	var m *monitor.Monitor
	lab.Must(b.t, b.Do(func() (err error) {
		m, err = monitor.New(monitor.Config{Groups: []monitor.Group{group}, OnLinkEvent: func(s monitor.InterfaceState) {
			b.LinkChanged(s.Name, s.Status == monitor.AdminDown || s.Status == monitor.Absent)
		}})
		return err
	}))
	done := make(chan error, 1)
	go func() { done <- m.Run(b.t.Context()) }()
	b.t.Cleanup(func() { lab.Must(b.t, <-done) })
	<-m.Ready()
}

func ignoreClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// find returns the kernel's entry for an address, or nil.
func (b *box) find(v Virtual) *rtnl.Addr {
	b.t.Helper()
	var all []rtnl.Addr
	lab.Must(b.t, lab.Wait("a whole dump", func() (err error) {
		all, err = b.Netlink().AddrList(nil, rtnl.FAMILY_ALL)
		return err
	}))
	if i := slices.IndexFunc(all, func(a rtnl.Addr) bool { return a.IPNet.String() == v.Prefix.String() }); i >= 0 {
		return &all[i]
	}
	return nil
}

func (b *box) holdsBoth() bool { return b.find(v4) != nil && b.find(v6) != nil }
func (b *box) holdsNone() bool { return b.find(v4) == nil && b.find(v6) == nil }

func (b *box) complainsOf(what string) bool {
	return strings.Contains(strings.Join(b.Problems(), "\n"), what)
}

func eth0(t testing.TB, ns *lab.Namespace) rtnl.Link {
	t.Helper()
	l, err := ns.Link("eth0")
	lab.Must(t, err)
	return l
}

// neighbours returns a namespace's cache entries for the virtual addresses.
func neighbours(t testing.TB, ns *lab.Namespace) []rtnl.Neigh {
	t.Helper()
	var all []rtnl.Neigh
	lab.Must(t, lab.Wait("a whole dump", func() (err error) {
		all, err = ns.Netlink().NeighList(eth0(t, ns).Attrs().Index, rtnl.FAMILY_ALL)
		return err
	}))
	return slices.DeleteFunc(all, func(n rtnl.Neigh) bool {
		return !n.IP.Equal(v4.Prefix.Addr().AsSlice()) && !n.IP.Equal(v6.Prefix.Addr().AsSlice())
	})
}

// mislead makes a client believe that the virtual addresses are elsewhere.
func mislead(t testing.TB, client *lab.Namespace) {
	t.Helper()
	for _, v := range both {
		lab.Must(t, client.Netlink().NeighSet(&rtnl.Neigh{
			LinkIndex: eth0(t, client).Attrs().Index, State: rtnl.NUD_STALE,
			IP: v.Prefix.Addr().AsSlice(), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 0xee},
		}))
	}
}

// awaitLearned waits until a client has both addresses at the holder's MAC.
func awaitLearned(t testing.TB, client, holder *lab.Namespace) {
	t.Helper()
	mac := eth0(t, holder).Attrs().HardwareAddr
	lab.Eventually(t, "the client to learn "+mac.String(), func() bool {
		entries := neighbours(t, client)
		return len(entries) == len(both) && !slices.ContainsFunc(entries, func(n rtnl.Neigh) bool { return !slices.Equal(n.HardwareAddr, mac) })
	})
}
