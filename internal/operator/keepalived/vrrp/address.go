package vrrp

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

const otherFamily = "it is not of the instance's IP version"

// parsePrefix reads an address. Without a valid length it stands for one host.
func parsePrefix(text string) (netip.Prefix, error) {
	host, length, _ := strings.Cut(text, "/")
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return netip.Prefix{}, err
	}
	bits, err := strconv.Atoi(length)
	if err != nil || bits < 0 || bits > addr.BitLen() {
		bits = addr.BitLen()
	}
	return netip.PrefixFrom(addr, bits), nil
}

func (r *reader) addresses(v *Instance, list *conf.Statement) {
	r.note(list, report.Carried, "virtual_addresses")
	for _, s := range list.Block {
		prefix, err := parsePrefix(s.Keyword())
		switch {
		case err != nil && conf.Unfilled(s.Raw):
			r.note(s, report.NeedsPerson, Unfilled)
		case err != nil:
			r.note(s, report.NeedsPerson, "it is no IP address, and keepalived ignored it too; if one is meant, add it to virtual_addresses")
		case list.Keyword() == "virtual_ipaddress" && !v.family.admits(prefix.Addr()):
			r.note(s, report.Ignored, otherFamily+"; regent can hold both, so add it to virtual_addresses if it is wanted")
		default:
			if _, length, given := strings.Cut(s.Keyword(), "/"); given && strings.TrimLeft(length, "0") != strings.TrimLeft(strconv.Itoa(prefix.Bits()), "0") {
				r.malformed(s, "what follows the slash is no prefix length, so the address is imported as "+prefix.String())
			}
			v.Addresses = append(v.Addresses, r.address(s, prefix))
		}
	}
}

// address reads the options that follow an address.
func (r *reader) address(s *conf.Statement, prefix netip.Prefix) Address {
	a := Address{At: s, Prefix: prefix}
	for i := 1; i < len(s.Words); i++ {
		switch option, value := s.Words[i], s.Word(i+1); option {
		case "dev":
			a.Device, i = value, i+1
		case "label":
			if i++; prefix.Addr().Is4() {
				a.Label = value
			} else {
				r.note(s, report.Ignored, "an IPv6 address has no label; the address is imported")
			}
		case "scope", "brd", "broadcast", "peer", "preferred_lft":
			if i++; !usual(prefix, option, value) {
				a.Options = append(a.Options, option+" "+value)
			}
		case "home", "-nodad", "mngtmpaddr", "noprefixroute", "autojoin":
			a.Options = append(a.Options, option)
		case "no_track":
			a.NoTrack = true
		case "use_vmac":
			a.VMAC = true
		default:
			if _, err := parsePrefix(option); err == nil {
				r.note(s, report.NeedsPerson, "keepalived reads one address on a line, and ignored "+option+"; if it is wanted, add it to virtual_addresses")
			} else {
				r.malformed(s, option+" is no option of an address; the address is imported")
			}
		}
	}
	return a
}

// usual tells whether an option only asks for what regent does anyway.
func usual(prefix netip.Prefix, option, value string) bool {
	switch option {
	case "scope":
		return value == "global" || prefix.Addr().Is6()
	case "brd", "broadcast":
		last, err := netip.ParseAddr(value)
		return value == "+" || err == nil && prefix.Contains(last) && !prefix.Contains(last.Next())
	}
	return option == "preferred_lft" && value == "0"
}
