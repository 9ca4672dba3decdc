package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/nlattr"
)

// An inetSetting is an IPv4 sysctl of an interface, by its number in netlink.
type inetSetting uint16

// From the kernel's headers; x/sys lacks them. IPV4_DEVCONF_* count from 1.
const (
	inetProxyARP           inetSetting = 3
	inetRPFilter           inetSetting = 8
	inetARPFilter          inetSetting = 13
	inetARPAnnounce        inetSetting = 18
	inetARPIgnore          inetSetting = 19
	inetPromoteSecondaries inetSetting = 20
)

// DEVCONF_* count from 0.
const (
	inet6Forwarding     = 0
	inet6AcceptRA       = 3
	inet6Disabled       = 26
	inet6ReportInterval = 31 // DEVCONF_MLDV2_UNSOLICITED_REPORT_INTERVAL
	vrfPortTable        = 1  // IFLA_VRF_PORT_TABLE
)

// routedKinds are the links that pass for Ethernet and have ARP off by design.
// An address on one is reached by a route.
var routedKinds = []string{"dummy", "ipvlan", "ipvtap", "vrf", "netkit", "ifb"}

var errAbsent = errors.New("the interface does not exist")

// link is what must be known of an interface before an address can be put on
// it and announced. The zero value is an interface that does not exist.
type link struct {
	index    int
	mac      net.HardwareAddr // nil unless the link is Ethernet
	up       bool             // administratively
	carrier  bool
	noARP    bool // neither asks nor answers for addresses
	muted    bool // noARP, on a kind of link where neighbours depend on it
	mtu      int
	ipv6     bool   // IPv6 is enabled
	router   bool   // forwards IPv6
	promotes bool   // keeps its IPv4 secondaries when their primary goes
	table    int    // the routing table of its VRF; 0 without one
	vrf      int    // the index of its VRF; 0 without one
	ipv4     []byte // its sysctls; see ipv4Setting

	// The rest matters only for a macvlan.
	macvlan        bool
	name, alias    string
	group          uint32
	makesLinkLocal bool
	acceptsRA      bool
	reportInterval uint32 // in milliseconds
}

func (l link) ipv4Setting(s inetSetting) uint32 { return nlattr.Word(l.ipv4, int(s)-1) }

// readLink looks an interface up by name or altname.
func (k *Kernel) readLink(name string) (link, error) {
	attrs := netlink.NewAttributeEncoder()
	if len(name) < unix.IFNAMSIZ {
		attrs.String(unix.IFLA_IFNAME, name)
	} else {
		attrs.String(unix.IFLA_ALT_IFNAME, name)
	}
	replies, err := k.linkRequest(unix.RTM_GETLINK, 0, 0, attrs)
	// A kernel without altnames finds nothing to look for in a long name's request.
	if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EINVAL) && len(name) >= unix.IFNAMSIZ {
		return link{}, errAbsent
	}
	return onlyLink(replies, err)
}

// readLinkAt looks an interface up by index.
func (k *Kernel) readLinkAt(index int) (link, error) {
	replies, err := k.linkRequest(unix.RTM_GETLINK, 0, index, netlink.NewAttributeEncoder())
	if errors.Is(err, unix.ENODEV) {
		return link{}, errAbsent
	}
	return onlyLink(replies, err)
}

func onlyLink(replies []netlink.Message, err error) (link, error) {
	switch {
	case err != nil:
		return link{}, fmt.Errorf("reading the interface: %w", err)
	case len(replies) != 1:
		return link{}, fmt.Errorf("reading the interface: the kernel gave %d answers", len(replies))
	}
	return decodeLink(replies[0].Data)
}

// macs returns the MAC addresses of all interfaces that are switched on.
func (k *Kernel) macs() ([]net.HardwareAddr, error) {
	replies, err := k.linkRequest(unix.RTM_GETLINK, netlink.Dump, 0, netlink.NewAttributeEncoder())
	var macs []net.HardwareAddr
	for _, reply := range replies {
		if l, err := decodeLink(reply.Data); err == nil && l.up && l.mac != nil {
			macs = append(macs, l.mac)
		}
	}
	return macs, err
}

// promoteSecondaries stops the kernel from deleting other people's addresses
// along with a virtual one that happens to be the first in its subnet. It has
// to be set in advance, since expiry deletes as well.
func (k *Kernel) promoteSecondaries(l link) error {
	if err := k.setIPv4(l, map[inetSetting]uint32{inetPromoteSecondaries: 1}); err != nil {
		return fmt.Errorf("setting promote_secondaries: %w", explain(err))
	}
	return nil
}

// setIPv4 changes those sysctls of an interface that differ. It works where
// /proc/sys is read-only.
func (k *Kernel) setIPv4(l link, values map[inetSetting]uint32) error {
	maps.DeleteFunc(values, func(s inetSetting, value uint32) bool { return l.ipv4Setting(s) == value })
	if len(values) == 0 {
		return nil
	}
	attrs := netlink.NewAttributeEncoder()
	nest(attrs, func(conf *netlink.AttributeEncoder) {
		for s, value := range values {
			conf.Uint32(uint16(s), value)
		}
	}, unix.IFLA_AF_SPEC, unix.AF_INET, unix.IFLA_INET_CONF)
	return k.setLink(l.index, 0, 0, attrs)
}

// setLink changes an interface's attributes, and those of its flags that are in mask.
func (k *Kernel) setLink(index int, flags, mask uint32, attrs *netlink.AttributeEncoder) error {
	_, err := k.execute(unix.RTM_SETLINK, netlink.Acknowledge, linkHeader(index, flags, mask), attrs)
	return err
}

func (k *Kernel) linkRequest(kind netlink.HeaderType, flags netlink.HeaderFlags, index int, attrs *netlink.AttributeEncoder) ([]netlink.Message, error) {
	return k.execute(kind, flags, linkHeader(index, 0, 0), attrs)
}

// linkHeader returns a struct ifinfomsg.
func linkHeader(index int, flags, mask uint32) []byte {
	header := make([]byte, unix.SizeofIfInfomsg)
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	binary.NativeEndian.PutUint32(header[8:], flags)
	binary.NativeEndian.PutUint32(header[12:], mask)
	return header
}

// nest lets fill write the attributes at the end of a path of nested ones.
func nest(attrs *netlink.AttributeEncoder, fill func(*netlink.AttributeEncoder), path ...uint16) {
	if len(path) == 0 {
		fill(attrs)
		return
	}
	attrs.Nested(path[0], func(inner *netlink.AttributeEncoder) error {
		nest(inner, fill, path[1:]...)
		return nil
	})
}

// decodeLink reads a struct ifinfomsg and its attributes.
func decodeLink(data []byte) (link, error) {
	if len(data) < unix.SizeofIfInfomsg {
		return link{}, errors.New("the kernel's description of the interface is cut short")
	}
	ethernet := binary.NativeEndian.Uint16(data[2:]) == unix.ARPHRD_ETHER
	flags := binary.NativeEndian.Uint32(data[8:])
	l := link{
		index:   int(binary.NativeEndian.Uint32(data[4:])),
		up:      flags&unix.IFF_UP != 0,
		carrier: flags&unix.IFF_LOWER_UP != 0,
		noARP:   flags&unix.IFF_NOARP != 0,
	}
	attrs := data[unix.SizeofIfInfomsg:]
	if ethernet {
		l.mac = nlattr.Find(attrs, unix.IFLA_ADDRESS)
	}
	l.ipv4 = nlattr.Find(attrs, unix.IFLA_AF_SPEC, unix.AF_INET, unix.IFLA_INET_CONF)
	l.promotes = l.ipv4Setting(inetPromoteSecondaries) != 0
	l.mtu = int(nlattr.Word(nlattr.Find(attrs, unix.IFLA_MTU), 0))
	settings := nlattr.Find(attrs, unix.IFLA_AF_SPEC, unix.AF_INET6, unix.IFLA_INET6_CONF)
	l.ipv6 = settings != nil && nlattr.Word(settings, inet6Disabled) == 0
	l.router = nlattr.Word(settings, inet6Forwarding) != 0
	if string(nlattr.Find(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_KIND)) == "vrf\x00" {
		l.table = int(nlattr.Word(nlattr.Find(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_DATA, vrfPortTable), 0))
		l.vrf = int(nlattr.Word(nlattr.Find(attrs, unix.IFLA_MASTER), 0))
	}
	kind := unix.ByteSliceToString(nlattr.Find(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_KIND))
	l.muted = ethernet && l.noARP && flags&unix.IFF_POINTOPOINT == 0 && !slices.Contains(routedKinds, kind)
	if l.macvlan = kind == "macvlan"; l.macvlan {
		l.name, l.alias = unix.ByteSliceToString(nlattr.Find(attrs, unix.IFLA_IFNAME)), unix.ByteSliceToString(nlattr.Find(attrs, unix.IFLA_IFALIAS))
		l.group = nlattr.Word(nlattr.Find(attrs, unix.IFLA_GROUP), 0)
		mode := nlattr.Find(attrs, unix.IFLA_AF_SPEC, unix.AF_INET6, unix.IFLA_INET6_ADDR_GEN_MODE)
		l.makesLinkLocal = len(mode) > 0 && mode[0] != addrGenModeNone
		l.acceptsRA, l.reportInterval = nlattr.Word(settings, inet6AcceptRA) != 0, nlattr.Word(settings, inet6ReportInterval)
	}
	return l, nil
}
