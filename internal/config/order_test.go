package config

import (
	"net/netip"
	"strings"
	"testing"
)

func TestSwappedAddressesAreFound(t *testing.T) {
	for _, test := range []struct {
		name, ours, theirs string
		subnets            string // of this box
		sources            string // from which this box sends to each of theirs
		swapped            bool
	}{
		{name: "in order", ours: "192.0.2.1 198.51.100.1", theirs: "192.0.2.2 198.51.100.2"},
		{name: "by the numbers", ours: "192.0.2.1 198.51.100.1", theirs: "198.51.100.2 192.0.2.2", swapped: true},
		{name: "IPv6", ours: "2001:db8:0:1::1 2001:db8:0:2::1", theirs: "2001:db8:0:2::2 2001:db8:0:1::2", swapped: true},
		{name: "rotated", ours: "10.0.1.1 10.0.2.1 10.0.3.1", theirs: "10.0.2.2 10.0.3.2 10.0.1.2", swapped: true},
		{name: "small subnets", ours: "10.0.0.1 10.0.0.5", theirs: "10.0.0.6 10.0.0.2", swapped: true},
		{name: "one subnet", ours: "10.0.0.1 10.0.0.5", theirs: "10.0.0.6 10.0.0.2", subnets: "10.0.0.1/24 10.0.0.5/24"},
		{name: "large subnets", ours: "10.1.0.1 172.16.0.1", theirs: "172.31.0.2 10.200.0.2", subnets: "10.1.0.1/8 172.16.0.1/12", swapped: true},
		{name: "a witness on the second link", ours: "192.0.2.1 198.51.100.1", theirs: "198.51.100.9", swapped: true},
		{name: "a distant witness", ours: "192.0.2.1 198.51.100.1", theirs: "203.0.113.9", sources: "198.51.100.1"},
		{name: "routed", ours: "10.1.0.1 10.2.0.1", theirs: "172.16.0.2 192.168.0.2", sources: "10.2.0.1 10.1.0.1", swapped: true},
		{name: "a default route", ours: "10.1.0.1 10.2.0.1", theirs: "172.16.0.2 192.168.0.2", sources: "10.1.0.1 10.1.0.1"},
		{name: "link-local", ours: "fe80::1%a fe80::3%b", theirs: "fe80::4%b fe80::2%a", swapped: true},
		{name: "link-local in order", ours: "fe80::1%a fe80::5%b", theirs: "fe80::6%a fe80::2%b"},
	} {
		parse := func(text string) (all []netip.Addr) {
			for word := range strings.FieldsSeq(text) {
				all = append(all, netip.MustParseAddr(word))
			}
			return all
		}
		sources := map[netip.Addr]netip.Addr{}
		for i, source := range parse(test.sources) {
			sources[parse(test.theirs)[i]] = source
		}
		n := network{source: func(addr netip.Addr) netip.Addr { return sources[addr] }}
		for word := range strings.FieldsSeq(test.subnets) {
			n.own = append(n.own, netip.MustParsePrefix(word))
		}
		if _, _, found := n.crossed(parse(test.ours), parse(test.theirs)); found != test.swapped {
			t.Errorf("%s: swapped is %t", test.name, found)
		}
	}
}

func TestSwappedAddressesDrawOneWarningOnEitherBox(t *testing.T) {
	b := newBox(t)
	file := edited(pair, "127.0.0.2, 127.0.1.2", "127.0.1.2, 127.0.0.2") + "required: [lo]"
	for _, node := range []string{"node: a", "node: b"} {
		warnings := b.load("r.yaml", edited(file, "node: a", node)).Warnings
		if got := b.lines(warnings); len(warnings) != 1 || !strings.HasPrefix(got, "r.yaml:6: supervisors[1].addresses: the order seems swapped") {
			t.Errorf("%s: got %s", node, got)
		}
	}
}
