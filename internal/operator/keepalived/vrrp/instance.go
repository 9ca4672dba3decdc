package vrrp

import (
	"cmp"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

func (r *reader) instance(section *conf.Statement) {
	v := &Instance{Watch: Watch{At: section, Name: cmp.Or(section.Word(1), "vrrp")}}
	if first := r.named[v.Name]; first != nil {
		r.noteAll(section, report.Ignored, "the instance at "+first.At.Where()+" has this name already")
		return
	}
	if len(section.Words) != 2 {
		r.note(section, report.NeedsPerson, "keepalived skipped this instance, whose name is not one word; it is imported all the same, so check that it is wanted")
	}
	for _, s := range section.Block {
		if r.instanceSetting(v, s) || r.watchSetting(&v.Watch, s) {
			r.strayBlock(s)
		} else if !r.byTable(s, instanceKeywords) {
			r.unknown(s, section)
		}
	}
	r.instances, r.named[v.Name] = append(r.instances, v), v
}

// instanceSetting reads a statement that only an instance has, and tells whether it was one.
func (r *reader) instanceSetting(v *Instance, s *conf.Statement) bool {
	switch s.Keyword() {
	case "interface":
		r.replace(v.Interface.At, s)
		v.Interface = Given[string]{s.Word(1), s}
	case "dont_track_primary":
		v.Untracked = s
		r.note(s, report.Carried, "the interface is not listed under required")
	case "virtual_router_id":
		if id, ok := r.number(s, 1, 255); ok {
			r.replace(v.VRID.At, s)
			v.VRID = Given[int]{id, s}
		}
	case "state":
		r.state(v, s)
	case "priority":
		r.replace(v.Priority.At, s)
		priority, _ := r.number(s, 1, OwnerPriority)
		v.Priority = Given[int]{cmp.Or(priority, DefaultPriority), s}
	case "preempt", "nopreempt":
		r.replace(v.NoPreempt.At, s)
		v.NoPreempt = Given[bool]{s.Keyword() == "nopreempt", s}
	case "preempt_delay":
		r.setSeconds(&v.PreemptDelay, s)
	case "garp_master_refresh":
		r.setSeconds(&v.Refresh, s)
	case "native_ipv6":
		v.family.admits(netip.IPv6Loopback())
		r.note(s, report.NotNeeded, ownPackets)
	case "unicast_src_ip", "mcast_src_ip":
		if own, ok := r.boxAddress(v, s, s.Word(1)); ok {
			r.replace(v.Source.At, s)
			v.Source = own
		}
	case "unicast_peer":
		r.note(s, report.NotNeeded, SeeItsLines)
		for _, entry := range s.Block {
			if peer, ok := r.boxAddress(v, entry, entry.Keyword()); ok {
				v.Peers = append(v.Peers, peer)
			}
		}
	case "virtual_ipaddress", "virtual_ipaddress_excluded":
		r.addresses(v, s)
	case "virtual_routes":
		r.note(s, report.Carried, "routes")
		v.Routes = append(v.Routes, s.Block...)
	case "use_vmac":
		r.vmac(v, s)
	case "use_vmac_addr":
		v.VMAC.Elsewhere = s
		r.note(s, report.Carried, "virtual_mac, also on other interfaces")
	case "lvs_sync_daemon_interface":
		r.syncDaemons = append(r.syncDaemons, s)
	case "strict_mode":
		v.strict = Given[bool]{switchedOn(s), s}
		r.note(s, report.NotNeeded, ownPackets)
	case "accept", "no_accept":
		v.accept = Given[bool]{s.Keyword() == "accept", s}
		r.note(s, report.NotNeeded, "the active always accepts packets to its addresses")
	default:
		return false
	}
	return true
}

func (r *reader) state(v *Instance, s *conf.Statement) {
	switch master := s.Word(1) == "MASTER"; {
	case v.Master.Value && !master:
		r.note(s, report.Ignored, "the state is MASTER already")
		return
	case !master && s.Word(1) != "BACKUP":
		r.malformed(s, "the state is neither MASTER nor BACKUP, so it is BACKUP")
		fallthrough
	default:
		v.Master = Given[bool]{master, s}
	}
	r.note(s, report.NotNeeded, "the first election settles who is active")
}

// boxAddress reads a box's own address, and drops a prefix length as keepalived does.
func (r *reader) boxAddress(v *Instance, s *conf.Statement, text string) (Given[netip.Addr], bool) {
	text, _, _ = strings.Cut(text, "/")
	addr, err := netip.ParseAddr(text)
	switch {
	case err != nil || addr.Zone() != "":
		r.malformed(s, "it is no IP address")
	case !v.family.admits(addr):
		r.note(s, report.Ignored, otherFamily)
	case addr.IsUnspecified() || addr.IsMulticast():
		r.note(s, report.NotNeeded, "it is not one box's address")
	default:
		return Given[netip.Addr]{addr.Unmap(), s}, true
	}
	return Given[netip.Addr]{}, false
}

// vmac reads "use_vmac [NAME] [MAC]". A MAC of five bytes is completed by the router's id.
func (r *reader) vmac(v *Instance, s *conf.Statement) {
	v.VMAC.At = s
	r.note(s, report.NotNeeded, "no address is on this interface")
	for _, word := range s.Words[1:] {
		if !strings.Contains(word, ":") {
			v.VMAC.Link = word
			continue
		}
		var mac net.HardwareAddr
		for part := range strings.SplitSeq(strings.TrimSuffix(word, ":"), ":") {
			octet, err := strconv.ParseUint(part, 16, 8)
			if mac = append(mac, byte(octet)); err != nil {
				mac = nil
				break
			}
		}
		if len(mac) != 5 && len(mac) != 6 || mac[0]&1 != 0 {
			r.malformed(s, word+" is no unicast MAC, so VRRP's own is used")
			continue
		}
		v.VMAC.MAC = mac
	}
}

// MACFor returns the virtual MAC with which the instance answers for an address, or nil.
func (v *Instance) MACFor(a Address) net.HardwareAddr {
	onOwn := a.Device == "" || a.Device == v.Interface.Value || a.Device == v.VMACLink()
	six := a.Prefix.Addr().Is6()
	apart := a.VMAC || v.VMAC.Elsewhere != nil && (!onOwn || v.family != family(a.Prefix.Addr().BitLen()))
	switch {
	case apart:
	case v.VMAC.At == nil || !onOwn:
		return nil
	case v.VMAC.MAC != nil:
		return append(v.VMAC.MAC[:len(v.VMAC.MAC):len(v.VMAC.MAC)], byte(v.VRID.Value))[:6]
	default: // An excluded address of the other family shares the instance's MAC.
		six = v.family == 128
	}
	if six {
		return net.HardwareAddr{0, 0, 0x5e, 0, 2, byte(v.VRID.Value)}
	}
	return net.HardwareAddr{0, 0, 0x5e, 0, 1, byte(v.VRID.Value)}
}

// VMACLink returns the name of the interface that keepalived makes for use_vmac, or "".
func (v *Instance) VMACLink() string {
	if v.VMAC.At == nil {
		return ""
	}
	return cmp.Or(v.VMAC.Link, "vrrp."+strconv.Itoa(v.VRID.Value))
}

// complete derives what keepalived derives once the whole file is read.
func (r *reader) complete(v *Instance) {
	if v.strict.At == nil {
		v.strict = Given[bool]{r.strictAll != nil, r.strictAll}
	}
	if v.Priority.At == nil {
		if v.Priority.Value = DefaultPriority; v.Master.Value {
			v.Priority.Value = OwnerPriority
		}
	}
	owner := v.Priority.Value == OwnerPriority
	if v.Master.At == nil || v.strict.Value {
		v.Master.Value = owner
	}
	if v.NoPreempt.Value && (owner || v.Master.Value) {
		r.note(v.NoPreempt.At, report.Ignored, "it has no effect with state MASTER or priority 255, so this box preempts")
		v.NoPreempt = Given[bool]{}
	}
	if v.PreemptDelay.Value > 0 && (v.Master.Value || v.strict.Value || v.NoPreempt.Value) {
		r.note(v.PreemptDelay.At, report.Ignored, "it has no effect with state MASTER, nopreempt or strict mode")
		v.PreemptDelay.Value, v.PreemptDelay.At = 0, nil
	}
	if v.Refresh.At == nil {
		v.Refresh = r.Refresh
	}
	switch {
	case owner || v.accept.Value:
	case v.accept.At != nil:
		r.note(v.accept.At, report.NeedsPerson, "the active accepts packets to its addresses; drop them in the box's firewall")
	case v.strict.Value:
		r.note(v.strict.At, report.Differs, "it made keepalived drop packets to the virtual addresses, and regent accepts them")
	}
}
