package lab

import (
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// AddLeftover adds an address as an agent leaves a parked one: deprecated, with a finite lifetime.
// An agent removes or adopts such an address, whereas it leaves one from AddAddress alone.
func (n *Namespace) AddLeftover(link, prefix string) error {
	const anHour = 3600
	return n.AddTimedAddress(link, prefix, anHour, 0)
}

// AddTimedAddress adds an address with an agent's flags and the given lifetimes, in seconds. With
// both at zero it is permanent, as the first release parked it.
func (n *Namespace) AddTimedAddress(link, prefix string, valid, preferred int) error {
	l, err := n.Link(link)
	if err != nil {
		return err
	}
	address, err := netlink.ParseAddr(prefix)
	if err != nil {
		return err
	}
	address.ValidLft, address.PreferedLft = valid, preferred
	if address.IP.To4() == nil {
		address.Flags = unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE
	}
	return n.Netlink().AddrReplace(l, address)
}
