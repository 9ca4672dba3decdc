package monitor

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	// brisk probes, with a fall that an overloaded machine does not reach.
	briskInterval = 20 * time.Millisecond
	briskFall     = 15
	// With this interval no probe but the first is sent, unless something asks.
	never = time.Hour

	servicePort = 179
)

var (
	ping4     = Target{Addr: netip.MustParseAddr("192.0.2.9")}
	ping6     = Target{Addr: netip.MustParseAddr("2001:db8::9")}
	pingLocal = Target{Addr: netip.MustParseAddr("fe80::9")}
	nobody    = Target{Addr: netip.MustParseAddr("192.0.2.77")}

	everyKind = []Target{
		ping4, ping6, pingLocal,
		{ping4.Addr, servicePort}, {ping6.Addr, servicePort}, {pingLocal.Addr, servicePort},
	}
)

// A site is a switch with the targets' addresses, cabled to this process.
type site struct {
	*lab.Namespace
	t testing.TB
}

func newSite(t testing.TB) site {
	s := site{lab.TestNamespace(t), t}
	lab.Must(t, s.Bridge("switch"))
	// A bridge otherwise borrows a port's MAC, and changes it as ports come and go.
	lab.Must(t, s.Netlink().LinkSetHardwareAddr(linkNamed(t, s.Namespace, "switch"), net.HardwareAddr{2, 0, 0, 0, 0, 9}))
	for _, address := range []string{"192.0.2.9/24", "2001:db8::9/64", "fe80::9/64"} {
		lab.Must(t, s.AddAddress("switch", address))
	}
	var service net.Listener
	lab.Must(t, s.Do(func() (err error) {
		service, err = net.Listen("tcp6", fmt.Sprint("[::]:", servicePort))
		return err
	}))
	s.serve(service)
	lab.Must(t, s.Do(func() (err error) {
		service, err = net.Listen("tcp4", fmt.Sprint(":", servicePort))
		return err
	}))
	s.serve(service)
	return s
}

func (s site) serve(service net.Listener) {
	s.t.Cleanup(func() { lab.Must(s.t, service.Close()) })
	go func() {
		for {
			conn, err := service.Accept()
			if err != nil || conn.Close() != nil {
				return
			}
		}
	}()
}

// cable gives this process the link ethN with host number N, whose other end is
// portN. Until that is plugged in, the link has carrier and leads nowhere.
func (s site) cable(n int) {
	t, name := s.t, fmt.Sprint("eth", n)
	lab.Must(t, s.Veth(name, s.Namespace, fmt.Sprint("port", n)))
	lab.Must(t, s.Netlink().LinkSetNsPid(linkNamed(t, s.Namespace, name), os.Getpid()))
	link, err := netlink.LinkByName(name)
	lab.Must(t, err)
	t.Cleanup(func() {
		if link, err := netlink.LinkByName(name); err == nil {
			lab.Must(t, netlink.LinkDel(link))
		}
	})
	lab.Must(t, netlink.LinkSetUp(link))
	for _, format := range []string{"192.0.2.%d/24", "2001:db8::%d/64", "fe80::%d/64"} {
		address, err := netlink.ParseAddr(fmt.Sprintf(format, n))
		lab.Must(t, err)
		address.Flags = unix.IFA_F_NODAD
		lab.Must(t, netlink.AddrAdd(link, address))
	}
}

func (s site) plug(n int) { lab.Must(s.t, s.Attach(fmt.Sprint("port", n), "switch")) }

// blackHole drops the traffic of ethN and leaves its carrier.
func (s site) blackHole(n int) {
	lab.Must(s.t, s.Netlink().LinkSetNoMaster(linkNamed(s.t, s.Namespace, fmt.Sprint("port", n))))
}

func working(t testing.TB) site {
	s := newSite(t)
	s.cable(1)
	s.plug(1)
	return s
}

func probing(interval time.Duration, targets ...Target) Config {
	return Config{
		Groups:        []Group{{Name: "uplink", Interfaces: []string{"eth1"}, Probes: targets}},
		ProbeInterval: interval, ProbeFall: briskFall,
	}
}

func start(t testing.TB, cfg Config) *Monitor {
	t.Helper()
	m, err := New(cfg)
	lab.Must(t, err)
	return run(t, m)
}

func awaitAll(t testing.TB, m *Monitor, reach Reach) {
	t.Helper()
	lab.Must(t, lab.Wait("every target to be "+reach.String(), func() error {
		for _, target := range first(m).Targets {
			if target.Reach != reach {
				return fmt.Errorf("%s is %s", target, target.Reach)
			}
		}
		return nil
	}))
}

func TestBlackHole(t *testing.T) {
	s := working(t)
	var log transcript
	cfg := probing(briskInterval, everyKind...)
	cfg.Logger = log.logger()
	m := start(t, cfg)
	awaitAll(t, m, Answering)
	downs := first(m).Downs

	s.blackHole(1)
	awaitAll(t, m, Silent)
	expect(t, m, false, downs+1)
	if !first(m).Carrier {
		t.Error("a black hole was taken for a loss of carrier")
	}
	log.awaitMention(t, "Probe target tcp://[2001:db8::9]:179 of group uplink does not answer.")

	s.plug(1)
	awaitAll(t, m, Answering)
	log.awaitMention(t, "Probe target 192.0.2.9 of group uplink answers again.")
}

func TestAnotherLinkCannotAnswer(t *testing.T) {
	s := newSite(t)
	s.cable(2) // First, so that its routes are preferred.
	s.plug(2)
	s.cable(1)
	cfg := probing(briskInterval, everyKind...)
	cfg.Groups = append(cfg.Groups,
		Group{Name: "either", Interfaces: []string{"eth1", "eth2"}, MinUp: 1, Probes: everyKind})
	m := start(t, cfg)
	lab.Eventually(t, "answers through eth2", func() bool { return m.Snapshot()[1].Up })
	awaitAll(t, m, Silent)
	lab.Consistently(t, 300*time.Millisecond, "the group of eth1 has never been up", func() bool {
		return !first(m).Up && first(m).Downs == 0
	})
}

func TestOneAnswerIsEnough(t *testing.T) {
	working(t)
	m := start(t, probing(briskInterval, nobody, ping4))
	lab.Eventually(t, "a verdict on both targets", func() bool {
		s := first(m)
		return s.Up && s.Targets[0].Reach == Silent && s.Targets[1].Reach == Answering
	})
}

func TestRefusedConnectionIsNamed(t *testing.T) {
	working(t)
	m := start(t, probing(time.Second, Target{ping4.Addr, 1}))
	awaitDetail(t, m, "no answer from tcp://192.0.2.9:1 (connection refused) through eth1")
}

func TestACauseThatComesLateIsNamed(t *testing.T) {
	g := &group{links: []*link{{reading: reading{index: 2, status: Up}}}, targets: make([]target, 1)}
	g.state.Carrier = true
	g.giveUp()
	if !g.record(outcome{via: 2, failure: "connection refused"}) || g.targets[0].Cause != "connection refused" {
		t.Errorf("the target is %+v", g.targets[0])
	}
}

func TestProbesFollowARecreatedLink(t *testing.T) {
	s := working(t)
	m := start(t, probing(briskInterval, ping4, Target{ping4.Addr, servicePort}))
	awaitAll(t, m, Answering)
	lab.Must(t, s.Delete("port1"))
	awaitDetail(t, m, "eth1 is absent")
	s.cable(1)
	s.plug(1)
	awaitAll(t, m, Answering)
}

func TestVerify(t *testing.T) {
	s := working(t)
	cfg := probing(time.Second, ping4)
	cfg.ProbeFall = 1000 // Only Verify can find the fault.
	m := start(t, cfg)
	awaitDetail(t, m, "")
	m.Verify(t.Context())
	expect(t, m, true, 0)

	s.blackHole(1)
	abandoned, cancel := context.WithCancel(t.Context())
	cancel()
	m.Verify(abandoned)
	expect(t, m, true, 0)
	m.Verify(t.Context())
	expect(t, m, false, 1)
	awaitDetail(t, m, "no answer from 192.0.2.9 through eth1")
}

func TestVerifyDoesNotWaitOutTheInterval(t *testing.T) {
	working(t)
	cfg := probing(briskInterval, nobody, ping4)
	cfg.Groups = append(cfg.Groups,
		Group{Name: "silent", Interfaces: []string{"eth1"}, Probes: []Target{nobody}},
		Group{Name: "absent", Interfaces: []string{"eth9"}, Probes: []Target{ping4}})
	m := start(t, cfg)
	awaitDetail(t, m, "")
	cfg.ProbeInterval = never
	lab.Must(t, m.Reconfigure(cfg))

	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	m.Verify(ctx)
	if ctx.Err() != nil || !first(m).Up {
		t.Fatalf("%v: %+v", ctx.Err(), m.Snapshot())
	}
}

func TestAddingProbesIsNoFlap(t *testing.T) {
	working(t)
	m := start(t, probing(never))
	lab.Must(t, m.Reconfigure(probing(never, nobody)))
	expect(t, m, true, 0)
	lab.Must(t, m.Reconfigure(probing(briskInterval, nobody)))
	awaitAll(t, m, Silent)
	expect(t, m, false, 1)
	lab.Must(t, m.Reconfigure(probing(briskInterval, nobody, ping6)))
	awaitDetail(t, m, "")
}

// BenchmarkBlackHole times the finding of a black hole with the default
// settings. It opens just after an answer, which is the worst moment.
func BenchmarkBlackHole(b *testing.B) {
	s := working(b)
	m := start(b, Config{Groups: probing(0, ping4).Groups})
	for b.Loop() {
		s.blackHole(1)
		awaitAll(b, m, Silent)
		b.StopTimer()
		s.plug(1)
		awaitAll(b, m, Answering)
		b.StartTimer()
	}
}
