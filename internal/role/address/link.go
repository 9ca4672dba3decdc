package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From the kernel's headers; x/sys lacks them.
const (
	inetPromoteSecondaries = 20 // IPV4_DEVCONF_PROMOTE_SECONDARIES, counted from 1
	inet6Forwarding        = 0  // DEVCONF_FORWARDING, counted from 0
	inet6Disabled          = 26 // DEVCONF_DISABLE_IPV6, counted from 0
	vrfPortTable           = 1  // IFLA_VRF_PORT_TABLE
)

var errAbsent = errors.New("the interface does not exist")

// link is what must be known of an interface before an address can be put on
// it and announced. The zero value is an interface that does not exist.
type link struct {
	index    int
	mac      net.HardwareAddr // nil unless the link is Ethernet
	up       bool             // administratively
	carrier  bool
	noARP    bool // neither asks nor answers for addresses
	mtu      int
	ipv6     bool // IPv6 is enabled
	router   bool // forwards IPv6
	promotes bool // keeps its IPv4 secondaries when their primary goes
	table    int  // the routing table of its VRF; 0 without one
}

// readLink looks an interface up by name or altname.
func (k *Kernel) readLink(name string) (link, error) {
	attrs := netlink.NewAttributeEncoder()
	if len(name) < unix.IFNAMSIZ {
		attrs.String(unix.IFLA_IFNAME, name)
	} else {
		attrs.String(unix.IFLA_ALT_IFNAME, name)
	}
	replies, err := k.linkRequest(unix.RTM_GETLINK, 0, 0, attrs)
	switch {
	// A kernel without altnames finds nothing to look for in a long name's request.
	case errors.Is(err, unix.ENODEV), errors.Is(err, unix.EINVAL) && len(name) >= unix.IFNAMSIZ:
		return link{}, errAbsent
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
	attrs := netlink.NewAttributeEncoder()
	attrs.Nested(unix.IFLA_AF_SPEC, func(families *netlink.AttributeEncoder) error {
		families.Nested(unix.AF_INET, func(inet *netlink.AttributeEncoder) error {
			inet.Nested(unix.IFLA_INET_CONF, func(conf *netlink.AttributeEncoder) error {
				conf.Uint32(inetPromoteSecondaries, 1)
				return nil
			})
			return nil
		})
		return nil
	})
	if _, err := k.linkRequest(unix.RTM_SETLINK, netlink.Acknowledge, l.index, attrs); err != nil {
		return fmt.Errorf("setting promote_secondaries: %w", explain(err))
	}
	return nil
}

func (k *Kernel) linkRequest(kind netlink.HeaderType, flags netlink.HeaderFlags, index int, attrs *netlink.AttributeEncoder) ([]netlink.Message, error) {
	header := make([]byte, unix.SizeofIfInfomsg)
	binary.NativeEndian.PutUint32(header[4:], uint32(index))
	return k.execute(kind, flags, header, attrs)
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
		l.mac = attribute(attrs, unix.IFLA_ADDRESS)
	}
	l.promotes = word(attribute(attrs, unix.IFLA_AF_SPEC, unix.AF_INET, unix.IFLA_INET_CONF), inetPromoteSecondaries-1) != 0
	l.mtu = int(word(attribute(attrs, unix.IFLA_MTU), 0))
	settings := attribute(attrs, unix.IFLA_AF_SPEC, unix.AF_INET6, unix.IFLA_INET6_CONF)
	l.ipv6 = settings != nil && word(settings, inet6Disabled) == 0
	l.router = word(settings, inet6Forwarding) != 0
	if string(attribute(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_KIND)) == "vrf\x00" {
		l.table = int(word(attribute(attrs, unix.IFLA_LINKINFO, unix.IFLA_INFO_SLAVE_DATA, vrfPortTable), 0))
	}
	return l, nil
}

// attribute follows a path through nested attributes. It returns nil if there
// is none.
func attribute(data []byte, path ...uint16) []byte {
	if len(path) == 0 {
		return data
	}
	decoder, err := netlink.NewAttributeDecoder(data)
	if err != nil {
		return nil
	}
	for decoder.Next() {
		if decoder.Type() == path[0] {
			return attribute(decoder.Bytes(), path[1:]...)
		}
	}
	return nil
}

// word returns the n-th 32-bit value of an array, or 0 past its end.
func word(array []byte, n int) uint32 {
	if len(array) < 4*(n+1) {
		return 0
	}
	return binary.NativeEndian.Uint32(array[4*n:])
}
