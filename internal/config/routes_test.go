package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRoutesAndAddressesAsPeopleWriteThem(t *testing.T) {
	b := newBox(t)
	for entry, want := range map[string]string{
		"to: default, via: 192.0.2.1":                       "0.0.0.0/0 via 192.0.2.1",
		"to: Default, via: 'fe80::1', interface: lo":        "::/0 via fe80::1 dev lo",
		"to: default, interface: lo, source: '2001:db8::1'": "::/0 dev lo src 2001:db8::1",
		"to: 10.0.0.1, interface: lo, table: main":          "10.0.0.1/32 dev lo table 254",
		"to: '::/0', type: blackhole, metric: 9":            "blackhole ::/0 metric 9",
	} {
		if got := b.load("r.yaml", pair+"routes: [{"+entry+"}]").Routes[0].String(); got != want {
			t.Errorf("%s is read as %s", entry, got)
		}
	}
	c := b.load("r.yaml", pair+"virtual_addresses: [{address: 192.0.2.9, interface: x}, {address: '2001:db8::9', interface: x}]")
	if got := c.Shared()["virtual_addresses"]; got != "192.0.2.9/32, 2001:db8::9/128" {
		t.Errorf("got %s", got)
	}
}

func TestBadRouteOrAddressNamesLineAndMend(t *testing.T) {
	b := newBox(t)
	const route, address = "routes:\n- {", "virtual_addresses:\n- {interface: x, "
	for want, text := range map[string]string{
		`routes[0].to: is missing`: route + "via: 192.0.2.1}",
		`routes[0].to: "10.20.0.1/16" has host bits set; write 10.20.0.0/16`:                                  route + "to: 10.20.0.1/16, via: 192.0.2.1}",
		`routes[0].to: "0.0.0.0" is a single address; write 0.0.0.0/0`:                                        route + "to: 0.0.0.0, via: 192.0.2.1}",
		`routes[0].to: "lan" is not a network`:                                                                route + "to: lan, via: 192.0.2.1}",
		`routes[0]: leads nowhere`:                                                                            route + "to: default}",
		`routes[0].gateway: unknown key`:                                                                      route + "to: default, gateway: 192.0.2.1}",
		`routes[0].via: ::/0 and 192.0.2.1 mix IPv4 and IPv6`:                                                 route + "to: '::/0', via: 192.0.2.1}",
		`routes[0].source: 0.0.0.0/0 and ::1 mix`:                                                             route + "to: default, via: 192.0.2.1, source: '::1'}",
		`routes[0].via: fe80::1 is link-local; add the interface`:                                             route + "to: default, via: 'fe80::1'}",
		`routes[0].via: "fe80::1%lo" names an interface; write fe80::1, and`:                                  route + "to: default, via: 'fe80::1%lo'}",
		`routes[0].via: a route of type blackhole sends packets nowhere`:                                      route + "to: default, type: blackhole, via: 192.0.2.1}",
		`routes[0].onlink: says that a gateway is on an interface`:                                            route + "to: default, via: 192.0.2.1, onlink: true}",
		`routes[0].scope: a route of scope link has no gateway`:                                               route + "to: default, via: 192.0.2.1, scope: link}",
		`routes[0].table: this box has no routing table called "nonesuch"`:                                    route + "to: default, via: 192.0.2.1, table: nonesuch}",
		`routes[0].table: "255" is the kernel's table`:                                                        route + "to: default, via: 192.0.2.1, table: 255}",
		`routes[1].to: duplicate route to ::/0, which routes[0] has too`:                                      "routes: [{to: '::/0', interface: x},\n {to: default, via: '::2', metric: 1024, table: main}]",
		`routes[0].via: 192.0.2.1 is a virtual address`:                                                       route + "to: default, via: 192.0.2.1}\n" + address + "address: 192.0.2.1}",
		`routes[0]: "10.0.0.0/8 via 192.0.2.1" is not a table of keys`:                                        "routes:\n- 10.0.0.0/8 via 192.0.2.1",
		`virtual_addresses[0].label: the kernel has no labels for IPv6`:                                       address + "address: '::2', label: a}",
		`virtual_addresses[0].label: "enp0s31f6.100:vip" is 17 bytes long`:                                    address + "address: 192.0.2.9, label: 'enp0s31f6.100:vip'}",
		`virtual_addresses[0].virtual_mac: "01:00:5e:00:00:12" is not one`:                                    address + "address: 192.0.2.9, virtual_mac: '01:00:5e:00:00:12'}",
		`virtual_addresses[0].virtual_mac: "true" is not a MAC address`:                                       address + "address: 192.0.2.9, virtual_mac: true}",
		`virtual_addresses[0].virtual_mac: "lo" is not Ethernet`:                                              "virtual_addresses:\n- {address: 192.0.2.9, interface: lo, virtual_mac: '02:00:00:00:00:01'}",
		`virtual_addresses[0].interface: "x:1" holds the character ':'; write interface: x, and label: "x:1"`: "virtual_addresses:\n- {address: 192.0.2.9, interface: 'x:1'}",
		`takeover.ignore_macs[0]: 02:00:00:00:00:01 is a virtual MAC`:                                         "\ntakeover: {ignore_macs: '02:00:00:00:00:01'}\n" + address + "address: 192.0.2.9, virtual_mac: '02:00:00:00:00:01'}",
	} {
		report := b.examine("r.yaml", pair+text)
		if got := b.lines(report.Faults); len(report.Faults) != 1 || !strings.HasPrefix(got, "r.yaml:8: "+want) {
			t.Errorf("want r.yaml:8: %s\ngot  %s", want, got)
		}
	}
}

func TestWarningsOfRoutesAndVirtualMACs(t *testing.T) {
	b := newBox(t)
	for want, text := range map[string]string{
		`routes[0].interface: this box has no interface "absent0"`: "routes: [{to: default, interface: absent0}]",
		`announce.refresh: a switch forgets a virtual MAC`:         "announce: {refresh: 0s}\nvirtual_addresses: [{address: 192.0.2.9, interface: x, virtual_mac: '02:00:00:00:00:01'}]",
	} {
		if got := b.lines(b.load("r.yaml", pair+text).Warnings); !strings.Contains(got, "r.yaml:7: "+want) {
			t.Errorf("want r.yaml:7: %s\ngot  %s", want, got)
		}
	}
}

func TestTableNamesAreThoseOfIproute2(t *testing.T) {
	b := newBox(t)
	must(t, os.Mkdir(filepath.Join(b.dir, "rt_tables.d"), 0o700))
	b.write("rt_tables", "# reserved\n#1\told\n100\tuplink # the first\n\n")
	b.write("rt_tables.d/more.conf", "0x200 backup")
	if names := tableNames(b.dir); names["uplink"] != 100 || names["backup"] != 512 || names["old"] != 0 {
		t.Errorf("got %v", names)
	}
}
