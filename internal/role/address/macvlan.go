package address

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// An address with a virtual MAC is on a macvlan, which the active makes on top of
// the address's interface and deletes with the address. The macvlan receives, and
// answers ARP and neighbour solicitations. All else leaves by the interface
// below it, unless that has no IPv4 address in the subnet.
//
// A macvlan outlives an agent that is killed along with its guard. One frame
// from it would draw the MAC back from the successor, so it is made to be silent
// once its addresses have expired: no link-local address, no autoconfiguration,
// no multicast group of its own, and no answers for the box's other addresses.

// From the kernel's headers; x/sys lacks them.
const (
	// In bridge mode the interface below still hears another box that uses the MAC.
	macvlanModeBridge = 4
	addrGenModeNone   = 1
	// Loose, because a reply leaves by the interface below. Unlike 0, this also
	// overrides a strict setting for all interfaces.
	rpFilterLoose = 2
)

// retiringGroups is the first of the link groups in which macvlans wait to be deleted.
const retiringGroups = 0x72000000

var errNotEthernet = errors.New("a virtual MAC needs an Ethernet interface; remove virtual_mac")

// A MAC is a virtual MAC address. The zero value is none.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

func (v Virtual) hasMAC() bool { return v.MAC != MAC{} }

// Macvlan names the interface that carries an address with a virtual MAC, and is
// empty for any other address. The name is the same on every box and at every start.
func (v Virtual) Macvlan() string {
	if !v.hasMAC() {
		return ""
	}
	sum := fnv.New32a()
	_, _ = sum.Write(append(v.MAC[:], v.Interface...)) // A hash cannot fail.
	return fmt.Sprintf("regent%08x", sum.Sum32())
}

// A tag is what regent writes in a macvlan's alias. There it outlives a crash,
// needs no disk, and can be read by the other agents on the box.
type tag struct {
	Format int    `json:"regent"`
	Port   uint16 `json:"port"`  // of the agent that made the macvlan
	Below  int    `json:"below"` // the index of the interface
	// Restore is not nil once the macvlan relies on that interface's ARP settings.
	Restore arpSettings `json:"restore,omitzero"`
}

const tagFormat = 1

// tagOf returns the zero tag for a link that has none.
func tagOf(l link) (t tag) {
	if !l.macvlan || json.Unmarshal([]byte(l.alias), &t) != nil {
		return tag{}
	}
	return t
}

func (t tag) encode(attrs *netlink.AttributeEncoder) {
	attrs.Do(unix.IFLA_IFALIAS, func() ([]byte, error) { return json.Marshal(t) })
}

// findMacvlan returns the zero link if p has no macvlan yet.
func (k *Kernel) findMacvlan(p place) (link, error) {
	l, err := k.readLink(p.Macvlan())
	switch t := tagOf(l); {
	case err != nil:
		return link{}, ignoreAbsent(err)
	case l.macvlan && t.Format == 0: // Its maker died before tagging it.
		return l, nil
	case t.Format == tagFormat && t.Port == p.port:
		return l, nil
	case t.Format > tagFormat:
		return link{}, &macvlanTaken{p.Macvlan(), "was made by a newer release of regent; upgrade"}
	case t.Format == tagFormat:
		return link{}, &macvlanTaken{p.Macvlan(), fmt.Sprintf("belongs to the agent on port %d; give each cluster a virtual MAC of its own", t.Port)}
	}
	return link{}, &macvlanTaken{p.Macvlan(), "is not regent's; rename it"}
}

// macvlanTaken says that a macvlan's name is someone else's.
type macvlanTaken struct{ name, why string }

func (e *macvlanTaken) Error() string {
	return fmt.Sprintf("the interface %s, which is to have the virtual MAC, %s, or remove it with `ip link del %[1]s`", e.name, e.why)
}

func isTaken(err error) bool {
	_, taken := errors.AsType[*macvlanTaken](err)
	return taken
}

func ignoreAbsent(err error) error {
	if errors.Is(err, errAbsent) {
		return nil
	}
	return err
}

// A raising is the outcome of [Kernel.raise].
type raising struct {
	link       link
	switchedOn bool
	restricted tag   // as restrictARP has left it, if that has followed
	warning    error // a fault that does not keep the macvlan from working
	err        error
}

// raise makes p's macvlan, or puts right whatever someone has changed about it.
func (k *Kernel) raise(p place) (r raising) {
	if p.link.mac == nil {
		return raising{err: errNotEthernet}
	}
	if r.link, r.err = k.shapeMacvlan(p); r.err == nil {
		r.warning = quietenIPv6(p, r.link)
		r.err = k.tuneMacvlan(r.link)
	}
	if r.err == nil && !r.link.up {
		attrs := netlink.NewAttributeEncoder()
		attrs.Uint32(unix.IFLA_GROUP, 0)
		r.err = k.setLink(r.link.index, unix.IFF_UP, unix.IFF_UP, attrs)
		r.link.up, r.switchedOn = r.err == nil, r.err == nil
	}
	switch {
	case errors.Is(r.err, unix.EADDRINUSE):
		r.err = fmt.Errorf("%w; this box has the MAC already, on %s or on another macvlan there (keepalived's, perhaps)", r.err, p.Interface)
	case errors.Is(r.err, unix.EBUSY):
		r.err = fmt.Errorf("%w; if %s is a port of a bridge or a bond, name that instead", r.err, p.Interface)
	case errors.Is(r.err, unix.EOPNOTSUPP):
		r.err = fmt.Errorf("%w; the kernel needs its macvlan module", r.err)
	}
	if r.err != nil {
		r.err = fmt.Errorf("setting up virtual MAC %s: %w", p.MAC, explain(r.err))
	}
	return r
}

// shapeMacvlan returns p's macvlan once it is tagged, and has the MAC and the
// interface's MTU and VRF. A new one is still switched off.
func (k *Kernel) shapeMacvlan(p place) (link, error) {
	l, err := k.findMacvlan(p)
	if t := tagOf(l); err == nil && t.Format != 0 && t.Below != p.link.index {
		l, err = link{}, k.dismantle([]link{l}) // Another interface has taken over the name.
	}
	if err == nil && l.index == 0 {
		if err = k.createMacvlan(p); err == nil {
			l, err = k.readLink(p.Macvlan())
		}
	}
	tagged := tagOf(l).Format != 0
	if err != nil || tagged && l.mtu == p.link.mtu && l.vrf == p.link.vrf && slices.Equal(l.mac, p.MAC[:]) {
		return l, err
	}
	attrs := netlink.NewAttributeEncoder()
	if !tagged {
		tag{Format: tagFormat, Port: p.port, Below: p.link.index}.encode(attrs)
	}
	if !slices.Equal(l.mac, p.MAC[:]) {
		attrs.Bytes(unix.IFLA_ADDRESS, p.MAC[:])
	}
	if l.vrf != p.link.vrf {
		attrs.Uint32(unix.IFLA_MASTER, uint32(p.link.vrf))
	}
	// The interface's MTU may have been lowered since it was read.
	if below, err := k.readLinkAt(p.link.index); err == nil {
		attrs.Uint32(unix.IFLA_MTU, uint32(below.mtu))
	}
	if err := k.setLink(l.index, 0, 0, attrs); err != nil {
		return l, err
	}
	return k.readLink(p.Macvlan())
}

// createMacvlan makes one without IFF_MULTICAST, since on a router the kernel
// would join the all-routers group and report that for ever. It decides so as it
// gives a link IPv6, and the small MTU puts that off until the flag has gone.
func (k *Kernel) createMacvlan(p place) error {
	attrs := netlink.NewAttributeEncoder()
	attrs.String(unix.IFLA_IFNAME, p.Macvlan())
	attrs.Uint32(unix.IFLA_LINK, uint32(p.link.index))
	attrs.Bytes(unix.IFLA_ADDRESS, p.MAC[:])
	attrs.Uint32(unix.IFLA_MTU, uint32(min(p.link.mtu, minIPv6MTU-1)))
	nest(attrs, func(info *netlink.AttributeEncoder) {
		info.String(unix.IFLA_INFO_KIND, "macvlan")
		nest(info, func(data *netlink.AttributeEncoder) { data.Uint32(unix.IFLA_MACVLAN_MODE, macvlanModeBridge) }, unix.IFLA_INFO_DATA)
	}, unix.IFLA_LINKINFO)
	_, err := k.execute(unix.RTM_NEWLINK, netlink.Create|netlink.Excl|netlink.Acknowledge, linkHeader(0, 0, unix.IFF_MULTICAST), attrs)
	return err
}

// tuneMacvlan sets what netlink can. These settings go with the macvlan.
func (k *Kernel) tuneMacvlan(l link) error {
	if l.makesLinkLocal {
		attrs := netlink.NewAttributeEncoder()
		nest(attrs, func(inet6 *netlink.AttributeEncoder) { inet6.Uint8(unix.IFLA_INET6_ADDR_GEN_MODE, addrGenModeNone) }, unix.IFLA_AF_SPEC, unix.AF_INET6)
		if err := k.setLink(l.index, 0, 0, attrs); err != nil {
			return err
		}
	}
	return k.setIPv4(l, map[inetSetting]uint32{
		inetARPIgnore: arpIgnoreOthers, inetARPAnnounce: arpAnnounceOwn, inetARPFilter: 0, inetProxyARP: 0,
		inetRPFilter: rpFilterLoose, inetPromoteSecondaries: 1,
	})
}

// quietenIPv6 sets what only /proc/sys can. These settings go with the macvlan too.
func quietenIPv6(p place, l link) error {
	var failures []error
	set := func(name, value string) {
		failures = append(failures, os.WriteFile(filepath.Join("/proc/sys/net/ipv6/conf", p.Macvlan(), name), []byte(value), 0))
	}
	if l.acceptsRA {
		set("accept_ra", "0")
	}
	// An address that expires leaves its multicast group, and the kernel repeats
	// that within this many milliseconds: by default after the successor has begun.
	if l.reportInterval > quickReports {
		set("mldv2_unsolicited_report_interval", fmt.Sprint(quickReports/2))
	}
	if p.link.ipv6 && !l.ipv6 {
		set("disable_ipv6", "0")
	}
	if err := cmp.Or(failures...); err != nil {
		return fmt.Errorf("its virtual MAC may send IPv6 packets of its own; let the agent write to /proc/sys/net: %w", err)
	}
	return nil
}

// quickReports, in milliseconds, leaves room for the kernel's rounding to ticks.
const quickReports = 20

// macvlans returns those that any agent on the box has tagged.
func (k *Kernel) macvlans() (tagged []link, err error) {
	attrs := netlink.NewAttributeEncoder()
	nest(attrs, func(info *netlink.AttributeEncoder) { info.String(unix.IFLA_INFO_KIND, "macvlan") }, unix.IFLA_LINKINFO)
	replies, err := k.linkRequest(unix.RTM_GETLINK, netlink.Dump, 0, attrs)
	if err != nil {
		return nil, fmt.Errorf("listing the virtual MACs: %w", err)
	}
	for _, reply := range replies {
		if l, err := decodeLink(reply.Data); err == nil && tagOf(l).Format == tagFormat {
			tagged = append(tagged, l)
		}
	}
	return tagged, nil
}

// dismantle switches macvlans off, puts back the settings of the interfaces below
// them, and deletes them. In that order a crash loses no tag that is still needed.
// They are deleted as one group, since each deletion takes tens of milliseconds.
func (k *Kernel) dismantle(macvlans []link) error {
	if len(macvlans) == 0 {
		return nil
	}
	group := func() *netlink.AttributeEncoder {
		attrs := netlink.NewAttributeEncoder()
		attrs.Uint32(unix.IFLA_GROUP, retiringGroups+uint32(macvlans[0].index))
		return attrs
	}
	var failures []error
	var tags []tag
	for _, l := range macvlans {
		tags = append(tags, tagOf(l))
		failures = append(failures, ignore(k.setLink(l.index, 0, unix.IFF_UP, group()), unix.ENODEV))
	}
	err := k.restoreARP(tags...)
	if err == nil {
		_, err = k.linkRequest(unix.RTM_DELLINK, netlink.Acknowledge, 0, group())
	}
	if err := errors.Join(append(failures, ignore(err, unix.ENODEV))...); err != nil {
		return fmt.Errorf("removing a virtual MAC: %w", explain(err))
	}
	return nil
}
