package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Link reads a link's present state.
func (n *Namespace) Link(name string) (netlink.Link, error) {
	link, err := n.handle.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("link %s: %w", name, err)
	}
	return link, nil
}

func (n *Namespace) withLink(name string, change func(netlink.Link) error) error {
	link, err := n.Link(name)
	if err != nil {
		return err
	}
	if err := change(link); err != nil {
		return fmt.Errorf("link %s: %w", name, err)
	}
	return nil
}

// SetUp sets a link administratively up.
func (n *Namespace) SetUp(name string) error { return n.withLink(name, n.handle.LinkSetUp) }

// SetDown sets a link administratively down. The other end of a veth loses carrier.
func (n *Namespace) SetDown(name string) error { return n.withLink(name, n.handle.LinkSetDown) }

// Delete removes a link, and with a veth its other end.
func (n *Namespace) Delete(name string) error { return n.withLink(name, n.handle.LinkDel) }

// Veth joins this namespace to another, or to itself, with a cable whose ends are both up.
// The kernel reports its loss of carrier at once.
func (n *Namespace) Veth(name string, far *Namespace, farName string) error {
	return n.veth(vethEnd{name: name, index: nextIndex()}, far, vethEnd{name: farName, index: nextIndex()})
}

// LateVeth is like Veth between two namespaces, but the kernel treats the cable like a physical card's:
// it holds back the report of a lost carrier for up to a second after any other link's event.
func (n *Namespace) LateVeth(name string, far *Namespace, farName string) error {
	index := nextIndex()
	return n.veth(vethEnd{name: name, index: index}, far, vethEnd{name: farName, index: index})
}

// Bridge adds a switch, up, with the given links as its ports.
func (n *Namespace) Bridge(name string, ports ...string) error {
	snooping := false
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: &snooping}
	bridge.Name = name
	if err := n.handle.LinkAdd(bridge); err != nil {
		return fmt.Errorf("add bridge %s: %w", name, err)
	}
	for _, port := range ports {
		if err := n.Attach(port, name); err != nil {
			return err
		}
	}
	return n.SetUp(name)
}

// Attach makes a link a port of a bridge.
func (n *Namespace) Attach(port, bridge string) error {
	master, err := n.Link(bridge)
	if err != nil {
		return err
	}
	return n.withLink(port, func(link netlink.Link) error { return n.handle.LinkSetMaster(link, master) })
}

// Tap is a link whose carrier is set directly. The kernel reports its loss late, like a physical card's.
type Tap struct{ file *os.File }

// Tap adds a tap device, up and with carrier. It exists until it is closed. The user needs access to
// /dev/net/tun, which [Namespace.LateVeth] does not.
func (n *Namespace) Tap(name string) (*Tap, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, fmt.Errorf("add tap %s: %w", name, err)
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	tap := &Tap{}
	err = n.Do(func() error {
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("open /dev/net/tun: %w", err)
		}
		tap.file = os.NewFile(uintptr(fd), name)
		return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	})
	if err == nil {
		err = n.SetUp(name)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("add tap %s: %w", name, err), tap.Close())
	}
	return tap, nil
}

// SetCarrier plugs or pulls the tap's cable.
func (t *Tap) SetCarrier(on bool) error {
	value := 0
	if on {
		value = 1
	}
	return unix.IoctlSetPointerInt(int(t.file.Fd()), unix.TUNSETCARRIER, value)
}

// Close removes the tap.
func (t *Tap) Close() error {
	if t.file == nil {
		return nil
	}
	return t.file.Close()
}

// AddAddress gives a link an address such as "192.0.2.1/24". An IPv6 address is usable at once.
func (n *Namespace) AddAddress(link, prefix string) error {
	return n.withAddress(link, prefix, n.handle.AddrReplace)
}

// RemoveAddress takes an address such as "192.0.2.1/24" from a link.
func (n *Namespace) RemoveAddress(link, prefix string) error {
	return n.withAddress(link, prefix, n.handle.AddrDel)
}

func (n *Namespace) withAddress(name, prefix string, change func(netlink.Link, *netlink.Addr) error) error {
	address, err := netlink.ParseAddr(prefix)
	if err != nil {
		return err
	}
	if address.IP.To4() == nil {
		address.Flags = unix.IFA_F_NODAD
	}
	return n.withLink(name, func(link netlink.Link) error { return change(link, address) })
}

// HasAddress tells whether any link has the address, given like "192.0.2.100".
func (n *Namespace) HasAddress(address string) (bool, error) {
	want, err := netip.ParseAddr(address)
	if err != nil {
		return false, err
	}
	var all []netlink.Addr
	err = Wait("a whole list of addresses", func() (err error) {
		all, err = n.handle.AddrList(nil, netlink.FAMILY_ALL)
		return err
	})
	return slices.ContainsFunc(all, func(a netlink.Addr) bool { return a.IP.Equal(net.IP(want.AsSlice())) }), err
}
