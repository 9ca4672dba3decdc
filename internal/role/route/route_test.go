package route_test

import (
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/regent/regent/internal/role/route"
	"github.com/regent/regent/internal/testing/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

func via(to, gateway string) route.Route {
	return route.Route{To: prefix(to), Type: route.Unicast, Via: addr(gateway)}
}

var pair = []route.Route{via("10.20.0.0/16", "192.0.2.50"), via("2001:db8:20::/48", "2001:db8::50")}

// box is a namespace with both families on eth0, seen through ip(8).
type box struct {
	*lab.Namespace
	t      *testing.T
	dir    string
	lapsed atomic.Bool
}

func newBox(t *testing.T) *box {
	t.Helper()
	t.Parallel()
	b := &box{Namespace: lab.TestNamespace(t), t: t, dir: t.TempDir()}
	lab.Must(t, b.Veth("eth0", lab.TestNamespace(t), "port"))
	lab.Must(t, b.AddAddress("eth0", "192.0.2.1/24"))
	lab.Must(t, b.AddAddress("eth0", "2001:db8::1/64"))
	return b
}

func (b *box) open(port uint16, dir string, routes ...route.Route) (m *route.Manager, err error) {
	err = b.Do(func() (err error) {
		m, err = route.Open(route.Config{
			Settings: route.Settings{Routes: routes}, Protocol: route.ProtocolFor(port), StateDir: dir,
			Permitted: func() bool { return !b.lapsed.Load() }, Logger: slog.New(slog.DiscardHandler),
		})
		return err
	})
	if err == nil {
		b.t.Cleanup(func() { _ = m.Close() }) // The test may have closed it.
	}
	return m, err
}

func (b *box) take(port uint16, dir string, routes ...route.Route) *route.Manager {
	b.t.Helper()
	m, err := b.open(port, dir, routes...)
	lab.Must(b.t, err)
	lab.Must(b.t, m.Take())
	return m
}

func (b *box) ip(words string) string {
	b.t.Helper()
	out, err := b.Command("ip", strings.Fields(words)...).CombinedOutput()
	if err != nil {
		b.t.Fatalf("ip %s: %v\n%s", words, err, out)
	}
	return string(out)
}

// routes lists, sorted, those that the kernel did not add by itself.
func (b *box) routes() (lines []string) {
	b.t.Helper()
	for line := range strings.Lines(b.ip("-oneline route show table all")) {
		if !strings.Contains(line, "proto kernel") {
			lines = append(lines, strings.Join(strings.Fields(strings.NewReplacer("pref medium", "", "linkdown", "").Replace(line)), " "))
		}
	}
	slices.Sort(lines)
	return lines
}

func (b *box) has(want ...string) {
	b.t.Helper()
	slices.Sort(want)
	if diff := cmp.Diff(want, b.routes()); diff != "" {
		b.t.Fatalf("routes differ (-want +got):\n%s", diff)
	}
}

func (b *box) comesBackTo(want []string) {
	b.t.Helper()
	lab.Must(b.t, lab.Wait("the routes to be repaired", func() error {
		if diff := cmp.Diff(want, b.routes()); diff != "" {
			return errors.New(diff)
		}
		return nil
	}))
}

func (b *box) sendsVia(to, gateway string) {
	b.t.Helper()
	if got := b.ip("route get " + to); !strings.Contains(got, "via "+gateway+" ") {
		b.t.Errorf("want via %s, got %s", gateway, got)
	}
}

func TestEverySettingReachesTheKernel(t *testing.T) {
	b := newBox(t)
	full := via("0.0.0.0/0", "192.0.2.50")
	full.Interface, full.Source, full.Metric, full.Table, full.MTU = "eth0", addr("192.0.2.1"), 7, 1000, 1400
	far := via("10.3.0.0/16", "198.51.100.9")
	far.Interface, far.OnLink = "eth0", true
	local := via("::/0", "fe80::9")
	local.Interface, local.Source, local.Metric, local.Table = "eth0", addr("2001:db8::1"), 7, 1000
	routes := []route.Route{
		full, far, local, via("10.2.0.0/16", "10.1.0.9"), // Its gateway is on the next one.
		{To: prefix("10.1.0.0/16"), Type: route.Unicast, Interface: "eth0"},
		{To: prefix("10.4.0.0/16"), Type: route.Unicast, Interface: "eth0", Scope: route.ScopeGlobal},
		{To: prefix("10.5.0.1/32"), Type: route.Blackhole}, {To: prefix("10.6.0.0/16"), Type: route.Prohibit},
		{To: prefix("2001:db8:7::/48"), Type: route.Unreachable},
		{To: prefix("2001:db8:8::/48"), Type: route.Unicast, Interface: "eth0"},
	}
	m := b.take(7577, b.dir, routes...)
	lab.Must(t, m.Take()) // It adds no second copy.
	b.has(
		"default via 192.0.2.50 dev eth0 table 1000 proto 133 src 192.0.2.1 metric 7 mtu 1400",
		"10.3.0.0/16 via 198.51.100.9 dev eth0 proto 133 onlink",
		"default via fe80::9 dev eth0 table 1000 proto 133 src 2001:db8::1 metric 7",
		"10.2.0.0/16 via 10.1.0.9 dev eth0 proto 133", "10.1.0.0/16 dev eth0 proto 133 scope link", "10.4.0.0/16 dev eth0 proto 133",
		"blackhole 10.5.0.1 proto 133", "prohibit 10.6.0.0/16 proto 133",
		"unreachable 2001:db8:7::/48 dev lo proto 133 metric 1024", "2001:db8:8::/48 dev eth0 proto 133 metric 1024",
	)
	if i := slices.IndexFunc(m.States(), func(s route.State) bool { return !s.Present }); i >= 0 {
		t.Errorf("%s does not count as present", routes[i])
	}
	lab.Must(t, m.Drop())
	b.has()
}

func TestOwnRoutesAndAnotherAgentsAreNotHarmed(t *testing.T) {
	b := newBox(t)
	for _, own := range []string{"default via 192.0.2.254", "default via 2001:db8::254", "10.20.0.0/16 via 192.0.2.50", "2001:db8:20::/48 via 2001:db8::50"} {
		b.ip("route add " + own)
	}
	own := b.routes()
	routes := append([]route.Route{via("0.0.0.0/0", "192.0.2.9"), via("::/0", "2001:db8::9")}, pair...)
	first := b.take(7577, b.dir, routes...)
	withFirst := b.routes()
	second := b.take(7587, t.TempDir(), routes...)
	lab.Must(t, first.Park()) // so that no repair can hide harm
	lab.Must(t, second.Drop())
	lab.Must(t, second.Drop())
	b.has(withFirst...)
	b.sendsVia("203.0.113.1", "192.0.2.9")
	b.sendsVia("2001:db8:99::1", "2001:db8::9")

	lab.Must(t, first.Drop())
	b.has(own...)
}

func TestNextHopThatSomeoneAddsIsKept(t *testing.T) {
	b := newBox(t)
	m := b.take(7577, b.dir, pair[1])
	b.ip("route append 2001:db8:20::/48 via 2001:db8::51")
	before := b.routes()
	lab.Must(t, m.Take())
	b.has(before...)
	lab.Must(t, m.Drop())
	b.has("2001:db8:20::/48 via 2001:db8::51 dev eth0 metric 1024")
}

func TestRoutesAreRepairedWithoutAHint(t *testing.T) {
	b := newBox(t)
	b.take(7577, b.dir, pair...)
	want := b.routes()
	b.ip("route del 10.20.0.0/16")
	b.ip("route del 2001:db8:20::/48")
	b.comesBackTo(want)
	lab.Must(t, b.RemoveAddress("eth0", "192.0.2.1/24"))
	lab.Must(t, b.AddAddress("eth0", "192.0.2.1/24"))
	b.comesBackTo(want)
}

func TestRefusalIsReportedUntilItIsMended(t *testing.T) {
	b := newBox(t)
	m := b.take(7577, b.dir, via("10.20.0.0/16", "10.9.0.2"), route.Route{To: prefix("10.21.0.0/16"), Type: route.Unicast, Interface: "wan"})
	lab.Eventually(t, "the refusal", func() bool { return strings.Contains(m.Refused(), "10.9.0.2 must be in a subnet") })
	lab.Must(t, b.AddAddress("eth0", "10.9.0.1/24"))
	lab.Eventually(t, "it to clear", func() bool { return m.Refused() == "" })
	if got := m.Problems(); len(got) != 1 || !strings.Contains(got[0], "dev wan cannot be added: the interface does not exist") {
		t.Errorf("the problems are %q", got)
	}
}

func TestNothingIsKeptWithoutPermission(t *testing.T) {
	b := newBox(t)
	m := b.take(7577, b.dir, pair...)
	b.lapsed.Store(true)
	if err := m.Take(); !errors.Is(err, route.ErrLapsed) {
		t.Errorf("got %v", err)
	}
	b.has()
}

func TestReloadLeavesARouteThatDiffersOnlyInItsMetric(t *testing.T) {
	b := newBox(t)
	backups := slices.Clone(pair)
	backups[0].Metric, backups[1].Metric = 5, 1023
	m := b.take(7577, b.dir, slices.Concat(pair, backups)...)
	lab.Must(t, m.Park())
	lab.Must(t, m.Reconfigure(route.Settings{Routes: backups}))
	b.has("10.20.0.0/16 via 192.0.2.50 dev eth0 proto 133 metric 5", "2001:db8:20::/48 via 2001:db8::50 dev eth0 proto 133 metric 1023")
}

func TestNextAgentKnowsWhatTheLastOneLeft(t *testing.T) {
	b := newBox(t)
	lab.Must(t, b.take(7577, b.dir, pair...).Close())
	lab.Must(t, b.take(7600, b.dir, pair[0]).Close())
	b.has("10.20.0.0/16 via 192.0.2.50 dev eth0 proto 156")

	lab.Must(t, os.WriteFile(filepath.Join(b.dir, "routes.json"), []byte(`{"format": 2}`), 0o600))
	if _, err := b.open(7600, b.dir); err == nil || !strings.Contains(err.Error(), "upgrade regent") {
		t.Errorf("a newer file gave %v", err)
	}
}
