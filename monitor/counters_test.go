package monitor

import (
	"errors"
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// openSeeing is open for a monitor whose /sys is that of sys. It has read its links.
func openSeeing(t *testing.T, box, sys *lab.Namespace, cfg Config) *Monitor {
	m := open(t, box, cfg)
	m.counters.close()
	lab.Must(t, sys.DoWithSys(func() error { m.counters = openCounters(); return nil }))
	lab.Must(t, m.ReadLinks())
	return m
}

// glance reports whether a Glance asks for a direct read, when none is due for age.
func glance(m *Monitor) bool {
	select {
	case <-m.polls:
	default:
	}
	m.counters.polled = time.Now().Add(time.Hour)
	m.Glance()
	return len(m.polls) > 0
}

func TestGlancePollsOnlyAfterAChange(t *testing.T) {
	box, _ := cabled(t)
	card, parent := tapOn(t, box, "eth0"), tapOn(t, box, "eth1")
	lab.Must(t, box.Netlink().LinkAddAltName(linkNamed(t, box, "eth0"), "uplink"))
	stacked := &netlink.Macvlan{LinkAttrs: netlink.LinkAttrs{Name: "stacked", ParentIndex: linkNamed(t, box, "eth1").Attrs().Index}}
	lab.Must(t, box.Netlink().LinkAdd(stacked))
	m := openSeeing(t, box, box, one("uplink", "stacked", "absent"))
	for _, step := range []struct {
		what string
		do   func() error
	}{
		{"the start", func() error { return nil }},
		{"a flap", func() error { return errors.Join(card.SetCarrier(false), card.SetCarrier(true)) }},
		{"a loss", func() error { return card.SetCarrier(false) }},
		{"a parent's flap", func() error { return errors.Join(parent.SetCarrier(false), parent.SetCarrier(true), m.ReadLinks()) }},
		{"a deletion", func() error { return errors.Join(box.Netlink().LinkDel(stacked), m.ReadLinks(), m.ReadLinks()) }},
	} {
		lab.Must(t, step.do())
		if !glance(m) {
			t.Errorf("no poll after %s", step.what)
		}
		if glance(m) {
			t.Errorf("a second poll after %s", step.what)
		}
	}
	m.counters.polled = time.Now().Add(-readAnyway)
	if m.Glance(); len(m.polls) == 0 {
		t.Error("no poll after a quiet second")
	}
}

func TestGlanceTrustsNoOtherNamespacesSys(t *testing.T) {
	box, other := lab.TestNamespace(t), lab.TestNamespace(t)
	for i, ns := range []*lab.Namespace{box, other} {
		twin := netlink.LinkAttrs{Name: "eth0", Index: 77, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, byte(i)}}
		lab.Must(t, ns.Netlink().LinkAdd(&netlink.Veth{LinkAttrs: twin, PeerName: "far"}))
	}
	m := openSeeing(t, box, other, one("eth0"))
	for range 2 {
		if !glance(m) {
			t.Error("it goes by the counter of another namespace's link")
		}
	}
}
