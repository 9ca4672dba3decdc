package config

import (
	"encoding/hex"
	"math"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// hostAddress parses the IP address of one host.
func hostAddress(text string) (netip.Addr, *complaint) {
	addr, err := netip.ParseAddr(text)
	if err == nil {
		return unicast(addr.Unmap())
	}
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return addr, &complaint{quote(text) + " has a prefix length", "write " + prefix.Addr().String()}
	}
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return addr, &complaint{quote(text) + " has a port", "write " + printable(withPort.Addr().String())}
	}
	return addr, &complaint{
		quote(text) + " is not an IP address",
		"write one such as 192.0.2.1 or 2001:db8::1, without leading zeros; host names are not looked up",
	}
}

func unicast(addr netip.Addr) (netip.Addr, *complaint) {
	if addr.IsUnspecified() || addr.IsMulticast() || addr == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return addr, &complaint{quote(addr.String()) + " is not one host's address", "write a unicast address"}
	}
	if addr.Zone() != "" {
		_, wrong := interfaceName(addr.Zone())
		return addr, wrong
	}
	return addr, nil
}

func memberAddress(text string) (netip.Addr, *complaint) {
	addr, wrong := hostAddress(text)
	if wrong == nil && addr.Is6() && addr.IsLinkLocalUnicast() && addr.Zone() == "" {
		wrong = &complaint{quote(text) + " is link-local", "add this box's interface to it, as in " + addr.String() + "%eth0"}
	}
	return addr, wrong
}

// macAddress parses an Ethernet address as Linux, Windows and switches print it:
// six groups of one or two hex digits, three of four, two of six, or one of twelve.
func macAddress(text string) (net.HardwareAddr, *complaint) {
	const digits = 12
	groups := strings.Split(strings.NewReplacer("-", ":", ".", ":", " ", ":").Replace(text), ":")
	for i, group := range groups {
		if len(groups) == digits/2 && len(group) == 1 {
			groups[i] = "0" + group
		}
	}
	mac, err := hex.DecodeString(strings.Join(groups, ""))
	uneven := slices.ContainsFunc(groups, func(group string) bool { return len(group)*len(groups) != digits })
	switch {
	case err != nil || uneven:
		return nil, &complaint{quote(text) + " is not a MAC address", `write one such as "02:00:00:00:00:01", as ` + "`ip neighbour` shows it"}
	case mac[0]&1 != 0 || slices.Max(mac) == 0:
		return nil, &complaint{quote(text) + " is not one host's MAC address", "write the one that `regent status` names"}
	}
	return mac, nil
}

func probeTarget(text string) (Probe, *complaint) {
	const mend = "write an IP address to ping it, or tcp://ADDRESS:PORT with an IPv6 address in brackets"
	scheme, target, hasScheme := strings.Cut(text, "://")
	if !hasScheme {
		scheme, target = "icmp", text
	}
	switch strings.ToLower(scheme) {
	case "icmp":
		addr, wrong := hostAddress(target)
		if wrong != nil {
			wrong.mend = mend
		}
		return Probe{Addr: addr}, wrong
	case "tcp":
		if to, err := netip.ParseAddrPort(strings.TrimSuffix(target, "/")); err == nil && to.Port() != 0 {
			addr, wrong := unicast(to.Addr().Unmap())
			return Probe{Addr: addr, Port: to.Port()}, wrong
		}
	}
	return Probe{}, &complaint{quote(text) + " is not a probe target", mend}
}

// hostPort parses "host:port", where the host may be a name or absent.
func hostPort(text string) (string, *complaint) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil || strings.ContainsFunc(host, func(c rune) bool { return !asciiOr("._-:%")(c) }) {
		return "", &complaint{quote(text) + " is not a host and a port", `write both, as in "127.0.0.1:8080" or "[::1]:8080"`}
	}
	port, wrong := number(1, math.MaxUint16)(digits)
	return net.JoinHostPort(host, strconv.Itoa(port)), wrong
}

func tcpTarget(text string) (string, *complaint) { return hostPort(strings.TrimPrefix(text, "tcp://")) }

func webURL(text string) (string, *complaint) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return "", &complaint{quote(text) + " is not an HTTP URL", "write one such as http://127.0.0.1:8080/health"}
	}
	return text, nil
}
