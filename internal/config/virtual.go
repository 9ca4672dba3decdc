package config

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func virtualAddress(a *VirtualAddress) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeScalar {
			r.fault(key, quote(v.text)+" names no interface", "write {address: ADDRESS/LENGTH, interface: NAME}")
			return
		}
		fields := []field{
			{"address", scalar(&a.Prefix, virtualPrefix)},
			{"interface", scalar(&a.Interface, carryingInterface)},
			{"label", scalar(&a.Label, addressLabel)},
			{"virtual_mac", scalar(&a.VirtualMAC, virtualMAC)},
		}
		if !r.table(key, v, fields) {
			return
		}
		r.need(key+".address", "give it with its prefix length, as in 192.0.2.100/24")
		r.need(key+".interface", "name the interface that is to carry the address")
		if a.Label != "" && a.Prefix.Addr().Is6() {
			r.fault(key+".label", "the kernel has no labels for IPv6 addresses", "remove it")
		}
	}
}

// prefixOrHost takes an address without a length for one host, as ip(8) does.
func prefixOrHost(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	return netip.ParsePrefix(text)
}

func virtualPrefix(text string) (netip.Prefix, *complaint) {
	prefix, err := prefixOrHost(text)
	if err != nil || prefix.Addr().Is4In6() || prefix.Bits() == 0 {
		return prefix, &complaint{quote(text) + " is not an address with a prefix length", "write one such as 192.0.2.100/24 or 2001:db8::100/64"}
	}
	_, wrong := unicast(prefix.Addr())
	return prefix, wrong
}

// carryingInterface knows that ifconfig shows a label as if it were an interface.
func carryingInterface(text string) (string, *complaint) {
	name, wrong := interfaceName(text)
	if base, _, labelled := strings.Cut(text, ":"); labelled && base != "" {
		wrong.mend = fmt.Sprintf("write interface: %s, and label: %s", printable(base), quote(text))
	}
	return name, wrong
}

func addressLabel(text string) (string, *complaint) {
	fits := func(c rune) bool { return notCurlyQuote(c) && c != ' ' && c != '/' }
	return word(text, unix.IFNAMSIZ-1, fits, `write the interface's name, a colon and a word, as in "eth0:vip"`)
}

func virtualMAC(text string) (net.HardwareAddr, *complaint) {
	mac, wrong := macAddress(text)
	if wrong != nil {
		wrong.mend = `write a unicast one that nothing else on the network has, such as "00:00:5e:00:01:33"`
	}
	return mac, wrong
}

// virtualCountRules bounds what costs more than an IPv4 address does: the agent
// follows each interface, and tells its peers of each MAC.
func (r *reader) virtualCountRules(c *Config) {
	type macvlan struct{ mac, below string }
	interfaces, macvlans, ipv6 := map[string]bool{}, map[macvlan]bool{}, 0
	for i, v := range c.VirtualAddresses {
		if interfaces[v.Interface] = true; v.VirtualMAC != nil {
			macvlans[macvlan{string(v.VirtualMAC), v.Interface}] = true
		}
		if v.Prefix.Addr().Is6() {
			ipv6++
		}
		switch key := itemKey("virtual_addresses", i); {
		case ipv6 > maxIPv6Addresses:
			r.fault(key+".address", fmt.Sprintf("makes more than %d IPv6 addresses, and the kernel is too slow to renew more in time", maxIPv6Addresses),
				"list fewer, and have the rest routed to one of them")
		case len(interfaces) > maxEntries:
			r.fault(key+".interface", fmt.Sprintf("makes more than %d interfaces with virtual addresses", maxEntries), "split them among several roles")
		case len(macvlans) > maxEntries:
			r.fault(key+".virtual_mac", fmt.Sprintf("makes more than %d virtual MACs", maxEntries), "let the addresses of an interface share one")
		default:
			continue
		}
		return
	}
}

// virtualMACRules refuses to ignore the one MAC by which a holder is found.
func (r *reader) virtualMACRules(c *Config) {
	for i, ignored := range c.Takeover.IgnoreMACs {
		if ignored != nil && slices.ContainsFunc(c.VirtualAddresses, func(v VirtualAddress) bool { return slices.Equal(v.VirtualMAC, ignored) }) {
			r.fault(itemKey("takeover.ignore_macs", i), ignored.String()+" is a virtual MAC, so the address check would never find the active", "remove it from this list")
		}
	}
}

// sharedVirtualMACs pairs addresses with the MACs that neighbours rely on.
func sharedVirtualMACs(addresses []VirtualAddress) string {
	with := slices.DeleteFunc(slices.Clone(addresses), func(v VirtualAddress) bool { return v.VirtualMAC == nil })
	return sortedText(with, func(v VirtualAddress) string { return v.Prefix.Addr().String() + " at " + v.VirtualMAC.String() })
}

// switchAgeing is how long switches remember a silent MAC unless told otherwise.
const switchAgeing = 300 * time.Second

// inspectVirtualMACs looks for what would keep a virtual MAC from working.
func (r *reader) inspectVirtualMACs(c *Config) {
	first := slices.IndexFunc(c.VirtualAddresses, func(v VirtualAddress) bool { return v.VirtualMAC != nil })
	if first < 0 {
		return
	}
	if refresh := c.Announce.Refresh; refresh == 0 || refresh >= switchAgeing {
		r.warn("announce.refresh", "a switch forgets a virtual MAC that is not announced, usually after five minutes, and then floods its traffic", "set it to 60s")
	}
	filter, _ := os.ReadFile("/proc/sys/net/ipv4/conf/all/arp_filter") // Unread, it gives no warning.
	filtered := strings.TrimSpace(string(filter)) == "1"
	for i, v := range c.VirtualAddresses {
		key := itemKey("virtual_addresses", i) + ".virtual_mac"
		if v.VirtualMAC == nil {
			continue
		}
		if filtered && v.Prefix.Addr().Is4() {
			filtered = false
			r.warn(key, "the sysctl net.ipv4.conf.all.arp_filter is set, so the virtual MAC will not answer ARP", "set it to 0, and to 1 on each interface that needs it")
		}
		switch link, err := r.link(v.Interface); {
		case err != nil: // An absent interface has its own warning.
		case link.Attrs().EncapType != "ether":
			r.cannotWork(key, quote(v.Interface)+" is not Ethernet", "remove virtual_mac")
		case slices.Equal(link.Attrs().HardwareAddr, v.VirtualMAC):
			r.cannotWork(key, v.VirtualMAC.String()+" is the interface's own MAC", "pick one that nothing on the network has")
		}
	}
}
