package address

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	rtnl "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	// requestTimeout only keeps a lost reply from hanging us for good.
	requestTimeout = 5 * time.Second
	// dumpAttempts bounds the retries of a dump that a change interrupted.
	dumpAttempts = 10
	// onLinkMetric puts our IPv6 subnet route just behind the kernel's own
	// (256), as a route apart from it.
	onLinkMetric = 257
)

// Kernel changes addresses over sockets that are opened in advance. It is not
// safe for concurrent use.
type Kernel struct {
	addresses *rtnl.Handle
	links     *netlink.Conn // for what rtnl does not know, or does slowly
}

// OpenKernel opens the sockets in the calling thread's network namespace.
func OpenKernel() (*Kernel, error) {
	addresses, err := rtnl.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	links, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		addresses.Close()
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	k := &Kernel{addresses: addresses, links: links}
	if err := addresses.SetSocketTimeout(requestTimeout); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up a netlink socket: %w", err), k.Close())
	}
	return k, nil
}

// Close closes the sockets.
func (k *Kernel) Close() error {
	k.addresses.Close()
	return k.links.Close()
}

// Remove removes those of the addresses that are there. One failure does not
// keep it from trying the rest.
func (k *Kernel) Remove(addresses []Virtual) error {
	var failures []error
	for _, v := range addresses {
		l, err := k.readLink(v.Interface)
		if err == nil {
			err = errors.Join(k.remove(v.Prefix, l), k.removeRoute(v.Prefix, l))
		}
		if err != nil && !errors.Is(err, errAbsent) {
			failures = append(failures, fmt.Errorf("removing %s: %w", v, err))
		}
	}
	return errors.Join(failures...)
}

// add fails with EEXIST if the address is there.
func (k *Kernel) add(p netip.Prefix, l link, lifetime int) error {
	return explain(k.change(unix.RTM_NEWADDR, netlink.Create|netlink.Excl, p, l, lifetime))
}

// set adds the address, or gives it a new lifetime.
func (k *Kernel) set(p netip.Prefix, l link, lifetime int) error {
	return explain(k.change(unix.RTM_NEWADDR, netlink.Create|netlink.Replace, p, l, lifetime))
}

func (k *Kernel) remove(p netip.Prefix, l link) error {
	err := k.change(unix.RTM_DELADDR, 0, p, l, 0)
	return explain(ignore(err, unix.EADDRNOTAVAIL, unix.ENODEV, unix.ENXIO))
}

func (k *Kernel) has(p netip.Prefix, l link) (bool, error) {
	for range dumpAttempts {
		found, err := k.addresses.AddrList(device(l), rtnl.FAMILY_ALL)
		if slices.ContainsFunc(found, func(a rtnl.Addr) bool { return a.IPNet.String() == network(p).String() }) {
			return true, nil
		}
		if !errors.Is(err, rtnl.ErrDumpInterrupted) {
			return false, err
		}
	}
	return false, rtnl.ErrDumpInterrupted
}

// addRoute makes an IPv6 address's subnet reachable. Left to the kernel, the
// subnet would have one route for all its addresses, and older kernels give
// that route our short lifetime at each renewal: the box's own address would
// lose it soon after a handover.
func (k *Kernel) addRoute(p netip.Prefix, l link) error {
	if !needsRoute(p) || !l.up {
		return nil
	}
	// Appending, unlike adding, allows the same subnet on another interface.
	return explain(ignore(k.addresses.RouteAppend(onLinkRoute(p, l)), unix.EEXIST, unix.ENETDOWN, unix.ENODEV))
}

func (k *Kernel) removeRoute(p netip.Prefix, l link) error {
	if !needsRoute(p) {
		return nil
	}
	return explain(ignore(k.addresses.RouteDel(onLinkRoute(p, l)), unix.ESRCH, unix.ENODEV))
}

func needsRoute(p netip.Prefix) bool { return p.Addr().Is6() && !p.IsSingleIP() }

func onLinkRoute(p netip.Prefix, l link) *rtnl.Route {
	return &rtnl.Route{
		LinkIndex: l.index, Dst: network(p.Masked()), Table: l.table,
		Priority: onLinkMetric, Protocol: unix.RTPROT_KERNEL,
	}
}

// change adds, renews or removes an address. It is on the path of a failover,
// where the 64 KiB buffer that rtnl takes for each answer costs more in page
// faults than the kernel's own work.
func (k *Kernel) change(kind netlink.HeaderType, flags netlink.HeaderFlags, p netip.Prefix, l link, lifetime int) error {
	header := make([]byte, unix.SizeofIfAddrmsg)
	header[0], header[1] = unix.AF_INET, uint8(p.Bits())
	binary.NativeEndian.PutUint32(header[4:], uint32(l.index))
	attrs := netlink.NewAttributeEncoder()
	attrs.Bytes(unix.IFA_LOCAL, p.Addr().AsSlice())
	attrs.Bytes(unix.IFA_ADDRESS, p.Addr().AsSlice())
	if p.Addr().Is6() {
		header[0] = unix.AF_INET6
		attrs.Uint32(unix.IFA_FLAGS, unix.IFA_F_NODAD|unix.IFA_F_NOPREFIXROUTE)
	} else if p.Bits() < 31 { // smaller subnets have no broadcast address
		hosts := uint32(math.MaxUint32) >> p.Bits()
		attrs.Bytes(unix.IFA_BROADCAST, binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(p.Addr().AsSlice())|hosts))
	}
	if lifetime != forever {
		times := make([]byte, unix.SizeofIfaCacheinfo) // preferred, then valid
		binary.NativeEndian.PutUint32(times, uint32(lifetime))
		binary.NativeEndian.PutUint32(times[4:], uint32(lifetime))
		attrs.Bytes(unix.IFA_CACHEINFO, times)
	}
	_, err := k.execute(kind, flags|netlink.Acknowledge, header, attrs)
	return err
}

func (k *Kernel) execute(kind netlink.HeaderType, flags netlink.HeaderFlags, header []byte, attrs *netlink.AttributeEncoder) ([]netlink.Message, error) {
	encoded, err := attrs.Encode()
	if err != nil {
		return nil, err
	}
	return k.links.Execute(netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request | flags},
		Data:   append(header, encoded...),
	})
}

func device(l link) rtnl.Link {
	return &rtnl.Device{LinkAttrs: rtnl.LinkAttrs{Index: l.index}}
}

func network(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func ignore(err error, harmless ...unix.Errno) error {
	if slices.ContainsFunc(harmless, func(errno unix.Errno) bool { return errors.Is(err, errno) }) {
		return nil
	}
	return err
}

// explain adds the mend to the kernel's usual refusals.
func explain(err error) error {
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w; the agent needs CAP_NET_ADMIN", err)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("%w; check that IPv6 is not disabled on the interface (sysctl disable_ipv6)", err)
	default:
		return err
	}
}
