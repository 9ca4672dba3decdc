package monitor

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/rawfd"
	"github.com/regent/regent/internal/testing/lab"
)

func linkNamed(t testing.TB, ns *lab.Namespace, name string) netlink.Link {
	t.Helper()
	link, err := ns.Link(name)
	lab.Must(t, err)
	return link
}

func tapOn(t testing.TB, ns *lab.Namespace, name string) *lab.Tap {
	t.Helper()
	tap, err := ns.Tap(name)
	lab.Must(t, err)
	t.Cleanup(func() { lab.Must(t, tap.Close()) })
	return tap
}

// churn makes the kernel announce the link many times.
func churn(t testing.TB, ns *lab.Namespace, name string, times int) {
	t.Helper()
	link := linkNamed(t, ns, name)
	for i := range times {
		lab.Must(t, ns.Netlink().LinkSetMTU(link, 1400+i%2))
	}
}

// drain returns the names in the events that wait on a socket.
func drain(t testing.TB, e events) (names []string) {
	t.Helper()
	raw, err := e.conn.SyscallConn()
	lab.Must(t, err)
	buffer := make([]byte, messageLimit)
	for {
		err := rawfd.Control(raw, func(fd int) error {
			n, err := unix.Read(fd, buffer)
			if m, decodeErr := decodeLink(buffer[:max(n, 0)]); decodeErr == nil {
				names = append(names, string(m.name))
			}
			return err
		})
		if errors.Is(err, unix.EAGAIN) {
			return names
		}
		lab.Must(t, err)
	}
}

func TestCablePulledAndPlugged(t *testing.T) {
	box, far := cabled(t, "eth0", "eth1")
	m := run(t, open(t, box, one("eth0", "eth1")))
	expect(t, m, true, 0)
	var heard, other transcript
	m.Register("eth0", &heard)
	m.Register("eth1", &other)

	lab.Must(t, far.SetDown("eth0"))
	awaitDetail(t, m, "eth0 has no carrier")
	lab.Must(t, far.SetUp("eth0"))
	awaitDetail(t, m, "")
	expect(t, m, true, 1)
	heard.await(t, "eth0: up -> no carrier", "group: true -> false", "eth0: no carrier -> up", "group: false -> true")

	lab.Must(t, box.SetDown("eth1"))
	other.await(t, "eth1: up -> administratively down", "group: true -> false")
}

func TestMinUp(t *testing.T) {
	box, far := cabled(t, "eth0", "eth1")
	both := []string{"eth0", "eth1"}
	m := run(t, open(t, box, Config{Groups: []Group{
		{Name: "either", Interfaces: both, MinUp: 1}, {Name: "both", Interfaces: both},
	}}))
	var either, all transcript
	m.Register("either", &either)
	m.Register("both", &all)
	lab.Must(t, far.SetDown("eth0"))
	all.await(t, "eth0: up -> no carrier", "group: true -> false")
	expect(t, m, true, 0)
	lab.Must(t, far.SetDown("eth1"))
	either.await(t, "eth0: up -> no carrier", "eth1: up -> no carrier", "group: true -> false")
	awaitDetail(t, m, "eth0 has no carrier, eth1 has no carrier")
}

func TestLinkAppearsGoesAndIsRecreated(t *testing.T) {
	for _, name := range []string{"e", "eth0", "enP2p1s0", "fifteen-letters"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			box, far := cabled(t)
			m := run(t, open(t, box, one(name)))
			for range 2 {
				awaitDetail(t, m, name+" is absent")
				lab.Must(t, box.Veth(name, far, "port"))
				awaitDetail(t, m, "")
				lab.Must(t, far.SetDown("port"))
				awaitDetail(t, m, name+" has no carrier")
				lab.Must(t, box.Delete(name))
			}
		})
	}
}

func TestRecreatedBetweenTwoReads(t *testing.T) {
	box, far := cabled(t, "eth0")
	m := open(t, box, one("eth0"))
	lab.Must(t, box.Delete("eth0"))
	lab.Must(t, box.Veth("eth0", far, "eth0"))
	lab.Must(t, m.ReadLinks())
	expect(t, m, true, 1)
	if got, want := first(m).Interfaces[0].Index, linkNamed(t, box, "eth0").Attrs().Index; got != want {
		t.Errorf("index %d, want %d", got, want)
	}
}

func TestRename(t *testing.T) {
	box, _ := cabled(t, "eth0")
	m := run(t, open(t, box, one("wan")))
	rename := func(from, to string) {
		lab.Must(t, box.SetDown(from))
		lab.Must(t, box.Netlink().LinkSetName(linkNamed(t, box, from), to))
		lab.Must(t, box.SetUp(to))
	}
	rename("eth0", "wan")
	awaitDetail(t, m, "")
	rename("wan", "eth0")
	awaitDetail(t, m, "wan is absent")
}

func TestAltname(t *testing.T) {
	for _, name := range []string{"enp0s3", strings.Repeat("x", maxNameLength)} {
		box, far := cabled(t, "eth0")
		m := run(t, open(t, box, one(name)))
		link := linkNamed(t, box, "eth0")
		lab.Must(t, box.Netlink().LinkAddAltName(link, name))
		awaitDetail(t, m, "")
		lab.Must(t, far.SetDown("eth0"))
		awaitDetail(t, m, name+" has no carrier")
		lab.Must(t, box.Netlink().LinkDelAltName(link, name))
		awaitDetail(t, m, name+" is absent")
	}
}

func TestLeavingABridgeIsNoDeletion(t *testing.T) {
	box, far := cabled(t, "eth0")
	lab.Must(t, box.Bridge("br0", "eth0"))
	m := run(t, open(t, box, one("eth0")))
	var heard transcript
	m.Register("eth0", &heard)
	lab.Must(t, box.Netlink().LinkSetNoMaster(linkNamed(t, box, "eth0")))
	lab.Must(t, far.SetDown("eth0"))
	heard.await(t, "eth0: up -> no carrier", "group: true -> false")
}

func TestUnknownOperstateIsUp(t *testing.T) {
	box, _ := cabled(t)
	lab.Must(t, box.SetUp("lo"))
	if state := linkNamed(t, box, "lo").Attrs().OperState; state != netlink.OperUnknown {
		t.Fatalf("the loopback's state is %v", state)
	}
	expect(t, open(t, box, one("lo")), true, 0)
}

func TestLostEvent(t *testing.T) {
	box, far := cabled(t, "eth0", "noise")
	var log transcript
	cfg := one("eth0")
	cfg.Logger = log.logger()
	m := run(t, open(t, box, cfg))
	// A filter for this many links cannot be attached, so all events come in.
	lab.Must(t, m.events.admit(make([]int, unix.BPF_MAXINSNS), nil))
	lab.Must(t, m.events.conn.SetReadBuffer(1))

	func() {
		m.mu.Lock() // The monitor stalls, and its socket fills.
		defer m.mu.Unlock()
		churn(t, box, "noise", 50)
		lab.Must(t, far.SetDown("eth0"))
		lab.Eventually(t, "the kernel to send the event", func() bool {
			return linkNamed(t, box, "eth0").Attrs().OperState != netlink.OperUp
		})
	}()
	log.awaitMention(t, "dropped link events")
	awaitDetail(t, m, "eth0 has no carrier")

	lab.Must(t, far.SetUp("eth0"))
	awaitDetail(t, m, "")
}

func TestLateEvent(t *testing.T) {
	box, _ := cabled(t)
	card, other := tapOn(t, box, "eth0"), tapOn(t, box, "eth1")
	m := open(t, box, one("eth0"))
	// The kernel's one-second window may happen to end just now: try again then.
	lab.Eventually(t, "the kernel to hold an event back", func() bool {
		lab.Must(t, errors.Join(card.SetCarrier(true), other.SetCarrier(true), m.ReadLinks()))
		lab.Must(t, other.SetCarrier(false))
		drain(t, m.events)
		lab.Must(t, card.SetCarrier(false))
		held := len(drain(t, m.events)) == 0
		lab.Must(t, m.ReadLinks())
		if s := first(m); s.Up {
			t.Fatalf("a direct read missed the loss: %+v", s)
		}
		return held
	})
}

func TestPollNeedsNoEvent(t *testing.T) {
	box, _ := cabled(t)
	card := tapOn(t, box, "eth0")
	m := run(t, open(t, box, one("eth0")))
	lab.Must(t, m.events.admit(nil, nil))
	lab.Must(t, card.SetCarrier(false))
	m.Poll()
	awaitDetail(t, m, "eth0 has no carrier")
}

func TestMissedFlaps(t *testing.T) {
	box, _ := cabled(t)
	card := tapOn(t, box, "eth0")
	m := open(t, box, one("eth0"))
	set := func(states ...bool) {
		for _, on := range states {
			lab.Must(t, card.SetCarrier(on))
		}
		lab.Must(t, m.ReadLinks())
	}
	set(false, true, false, true, false, true)
	expect(t, m, true, 3)
	set(false, true, false)
	expect(t, m, false, 5)
	set(true, false)
	expect(t, m, false, 6)
	set(true)
	expect(t, m, true, 6)
}

func TestStaleEventIsNoFlap(t *testing.T) {
	box, far := cabled(t, "eth0", "marker")
	m := open(t, box, one("eth0", "marker"))
	lab.Must(t, far.SetDown("eth0"))
	lab.Eventually(t, "the kernel to send the event", func() bool {
		return linkNamed(t, box, "eth0").Attrs().OperState != netlink.OperUp
	})
	lab.Must(t, far.SetUp("eth0"))
	lab.Must(t, m.ReadLinks())
	expect(t, m, true, 1)

	run(t, m) // Only now does it get the event.
	lab.Must(t, box.SetDown("marker"))
	lab.Eventually(t, "a later event", func() bool { return !m.Snapshot()[1].Up })
	expect(t, m, true, 1)
}

func TestParentOfAStackedLinkIsRead(t *testing.T) {
	box, _ := cabled(t)
	card := tapOn(t, box, "eth0")
	parent := linkNamed(t, box, "eth0").Attrs().Index
	lab.Must(t, box.Netlink().LinkAdd(&netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "upper", ParentIndex: parent}}))
	lab.Must(t, box.SetUp("upper"))
	m := run(t, open(t, box, one("upper")))
	awaitDetail(t, m, "")
	m.mu.Lock()
	queries := planFor(m.links).queries
	m.mu.Unlock()
	if want := []query{{index: parent}, {name: "upper"}}; !slices.Equal(queries, want) {
		t.Errorf("queries %v, want %v", queries, want)
	}
	lab.Must(t, card.SetCarrier(false))
	m.Poll()
	awaitDetail(t, m, "upper has no carrier")
}

func TestUnrelatedEventsStayInTheKernel(t *testing.T) {
	box, far := cabled(t, "eth0", "eth10", "eth1.1000")
	m := open(t, box, one("eth0", "eth1", "eth1.100"))
	lab.Must(t, m.ReadLinks())
	drain(t, m.events)
	churn(t, box, "eth10", 500)
	churn(t, box, "eth1.1000", 500)
	churn(t, box, "eth0", 1)
	lab.Must(t, box.Veth("eth1.100", far, "port"))
	names := drain(t, m.events)
	slices.Sort(names)
	if got, want := slices.Compact(names), []string{"eth0", "eth1.100"}; !slices.Equal(got, want) {
		t.Errorf("got events of %q, want %q", got, want)
	}
}

// manyLinks returns a monitor of as many links, each in a group of its own.
func manyLinks(t testing.TB, count int) (*Monitor, *lab.Namespace) {
	var names []string
	for i := range count {
		names = append(names, fmt.Sprint("eth", i))
	}
	box, far := cabled(t, names...)
	return open(t, box, one(names...)), far
}

func TestHundredLinks(t *testing.T) {
	m, far := manyLinks(t, 100)
	lab.Must(t, far.SetDown("eth57"))
	lab.Must(t, m.ReadLinks())
	for _, s := range m.Snapshot() {
		if s.Up != (s.Name != "eth57") {
			t.Errorf("%+v", s)
		}
	}
	if n := testing.AllocsPerRun(20, func() { lab.Must(t, m.ReadLinks()) }); n > 10 {
		t.Errorf("reading 100 unchanged links allocates %v times", n)
	}
}

func BenchmarkReadLinks(b *testing.B) {
	for _, count := range []int{1, 10, 100} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			m, _ := manyLinks(b, count)
			b.ReportAllocs()
			for b.Loop() {
				lab.Must(b, m.ReadLinks())
			}
		})
	}
}

// BenchmarkUnrelatedEvent times a change to another link, where the monitor
// should add nothing to the kernel's own work.
func BenchmarkUnrelatedEvent(b *testing.B) {
	for _, watched := range []bool{false, true} {
		b.Run(fmt.Sprint("monitor=", watched), func(b *testing.B) {
			box, _ := cabled(b, "eth0", "noise")
			if watched {
				run(b, open(b, box, one("eth0", "absent")))
			}
			b.ResetTimer()
			churn(b, box, "noise", b.N)
		})
	}
}
