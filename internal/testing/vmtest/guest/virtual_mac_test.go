//go:build vmguest

package guest

import (
	"testing"

	"github.com/regent/regent/client"
)

// virtualMACAndRoutes has the sandboxed agent set up, and clear away, a virtual
// MAC on a bond, one on a VLAN in a VRF, and routes.
func virtualMACAndRoutes(t *testing.T) {
	const mac, sysctls = "00:00:5e:00:01:33", "cd /proc/sys/net/ipv4/conf/bond0; echo $(cat arp_ignore arp_announce)"
	promoteA(t)
	before := sh(t, sysctls)
	sh(t, `modprobe vrf; ip link add blue up type vrf table 7
		ip link add link bond0 name bond0.7 up master blue type vlan id 7
		ip -n client link add link eth0 name eth0.7 up type vlan id 7
		ip -n client address add 10.7.0.50/24 dev eth0.7
		ip -n client address add 2001:db8::50/64 dev eth0 nodad
		ip -n client neighbour add 192.0.2.101 lladdr `+mac+" dev eth0")
	t.Cleanup(func() {
		sh(t, "ip link del bond0.7; ip link del blue; ip -n client link del eth0.7")
		awaitReady(t)
	})
	reconfigured(t, "virtual_addresses:\n", `routes:
  - {to: 10.20.0.0/16, via: 192.0.2.50, source: 192.0.2.101}
  - {to: default, via: 10.7.0.50, interface: bond0.7}
  - {to: "2001:db8:20::/48", via: "2001:db8::50", interface: bond0, source: "2001:db8::101"}
virtual_addresses:
  - {address: 192.0.2.101/24, interface: bond0, virtual_mac: "`+mac+`"}
  - {address: "2001:db8::101/64", interface: bond0, virtual_mac: "`+mac+`"}
  - {address: 10.7.0.1/24, interface: bond0.7, virtual_mac: "`+mac+`"}
`)
	inPlace := func() {
		for _, address := range []string{"192.0.2.101", "2001:db8::101", "10.7.0.1"} {
			until(t, "ip netns exec client ping -c 1 -W 1 "+address)
			contains(t, sh(t, "ip -n client neighbour show "+address), mac)
		}
		until(t, "test $(ip route show table all proto 133 | wc -l) = 3")
		contains(t, show(t, "ip route show vrf blue"), "default via 10.7.0.50")
		equal(t, "the bond's ARP settings", sh(t, sysctls), "1 2")
		equal(t, "accept_ra on the macvlans", sh(t, "cat /proc/sys/net/ipv6/conf/regent*/accept_ra"), "0\n0")
	}
	inPlace()
	show(t, "ip -details address show type macvlan")
	awaitStatus(t, "a", "being ready", func(s client.Status) bool { a, _ := s.Supervisor("a"); return a.Ready })

	sh(t, "systemctl kill --signal KILL regent")
	awaitHolder(t, "b")
	until(t, `test -z "$(ip link show type macvlan; ip route show table all proto 133)"`)
	equal(t, "the bond's ARP settings after the crash", sh(t, sysctls), before)
	promoteA(t)
	inPlace()
}
