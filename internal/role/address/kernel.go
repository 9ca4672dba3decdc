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

	"github.com/regent/regent/internal/role/address/ifaddr"
)

const (
	// requestTimeout only keeps a lost reply from hanging us for good.
	requestTimeout = 5 * time.Second
	// onLinkMetric puts our subnet route just behind the kernel's own for IPv6
	// (256), as a route apart from it.
	onLinkMetric = 257
	// lastResortMetric is behind the metrics that network managers give to routes.
	lastResortMetric = 1 << 16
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
	links, err := ifaddr.Dial()
	if err != nil {
		addresses.Close()
		return nil, err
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

// Remove removes those of the addresses that are there and that regent added, and
// their virtual MACs; see [Config.Port]. One failure does not keep it from trying the rest.
func (k *Kernel) Remove(addresses []Virtual, port uint16) error {
	places, err := k.placesOf(addresses, port)
	return errors.Join(err, k.vacate(places, nil))
}

// placesOf reads the links of addresses that are to be removed.
func (k *Kernel) placesOf(addresses []Virtual, port uint16) ([]place, error) {
	var failures []error
	var places []place
	links := map[string]link{}
	for _, v := range addresses {
		l, known := links[v.Interface]
		if !known {
			var err error
			if l, err = k.readLink(v.Interface); err != nil && !errors.Is(err, errAbsent) {
				failures = append(failures, fmt.Errorf("removing %s: %w", v, err))
			}
			links[v.Interface] = l
		}
		places = append(places, place{Virtual: v, port: port, link: l})
	}
	return places, errors.Join(failures...)
}

// vacate removes addresses, and those of their routes and macvlans that no
// staying address needs.
func (k *Kernel) vacate(leaving, staying []place) error {
	var failures []error
	var macvlans []link
	found := k.newListing()
	for _, p := range leaving {
		if err := found.locate(&p); err != nil && !isTaken(err) {
			failures = append(failures, fmt.Errorf("removing %s: %w", p, err))
		}
		if p.macvlan.index != 0 && !slices.ContainsFunc(staying, func(s place) bool { return s.Macvlan() == p.Macvlan() }) &&
			!slices.ContainsFunc(macvlans, func(l link) bool { return l.index == p.macvlan.index }) {
			macvlans = append(macvlans, p.macvlan)
		}
		if p.macvlan.index == 0 && p.tag.Restore != nil {
			failures = append(failures, k.restoreARP(p.tag)) // Someone has just deleted the macvlan.
		}
		if p.link.index == 0 && p.macvlan.index == 0 {
			continue
		}
		entries, err := found.on(p)
		if err != nil && p.held {
			err = k.remove(p.Prefix, p.home()) // It was ours at the last renewal.
		}
		for _, e := range entries {
			if e.Prefix.Addr() == p.Prefix.Addr() && e.Ours() {
				err = errors.Join(err, k.remove(e.Prefix, p.home()))
			}
		}
		if mayHaveRoute(p, entries) && !slices.ContainsFunc(staying, func(s place) bool {
			return s.link.index == p.link.index && s.hasMAC() == p.hasMAC() && s.Prefix.Masked() == p.Prefix.Masked()
		}) {
			err = errors.Join(err, k.yieldRoute(p, leaving, entries))
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("removing %s: %w", p, err))
		}
	}
	return errors.Join(append(failures, k.dismantle(macvlans))...)
}

// A listing asks the kernel once for each link and family, however many
// virtual addresses share them. It is meant for one pass over the addresses.
type listing struct {
	kernel   *Kernel
	lists    map[segment][]ifaddr.Entry
	macvlans map[string]raising
}

func (k *Kernel) newListing() listing {
	return listing{k, map[segment][]ifaddr.Entry{}, map[string]raising{}}
}

// on returns the addresses of p's family on the link that p is on.
func (l listing) on(p place) ([]ifaddr.Entry, error) {
	if p.home().index == 0 {
		return nil, nil
	}
	return l.list(segment{p.segment().family, p.home().index})
}

// everywhere returns the addresses of p's family on all links.
func (l listing) everywhere(p place) ([]ifaddr.Entry, error) {
	return l.list(segment{family: p.segment().family})
}

func (l listing) list(s segment) (entries []ifaddr.Entry, err error) {
	entries, known := l.lists[s]
	if !known {
		if entries, err = ifaddr.List(l.kernel.links, s.family.domain, s.index); err == nil {
			l.lists[s] = entries
		}
	}
	return entries, err
}

// add adds a held address. It fails with EEXIST if the address is there.
func (k *Kernel) add(p place) error { return k.put(p, netlink.Excl, held(p.Prefix.Addr())) }

// set adds the address, or gives it new lifetimes. The caller must know that
// it is not someone else's.
func (k *Kernel) set(p place, times lifetimes) error { return k.put(p, netlink.Replace, times) }

// lifetimes are an address's, in seconds.
type lifetimes struct{ valid, preferred uint32 }

// held returns the lifetimes of a held address. An IPv6 one is deprecated: it
// is answered as usual, but not chosen as the source of the box's own
// connections, which would break when it moves.
func held(addr netip.Addr) lifetimes {
	if addr.Is6() {
		return lifetimes{valid: heldLifetime}
	}
	return lifetimes{valid: heldLifetime, preferred: heldLifetime}
}

// parked returns the lifetimes by which [ifaddr.Entry.Ours] knows a parked address.
func parked(seconds int) lifetimes { return lifetimes{valid: uint32(seconds)} }

func (k *Kernel) remove(p netip.Prefix, l link) error {
	err := k.change(unix.RTM_DELADDR, 0, p, l, netlink.NewAttributeEncoder())
	return explain(ignore(err, unix.EADDRNOTAVAIL, unix.ENODEV, unix.ENXIO))
}

// addRoute makes an address's subnet reachable where the kernel was told not to.
//
// For IPv6 that is always. Left to the kernel, the subnet would have one route
// for all its addresses, and older kernels give that route our short lifetime
// at each renewal: the box's own address would lose it soon after a handover.
// For IPv4, see [routing].
func (k *Kernel) addRoute(p place) error {
	if !p.link.up || p.Prefix.IsSingleIP() || p.Prefix.Addr().Is4() && !p.routing.source.IsValid() {
		return nil
	}
	route := onLinkRoute(p)
	route.Src = p.routing.source.AsSlice()
	// Appending, unlike adding, allows the same subnet on another interface.
	err := ignore(k.addresses.RouteAppend(route), unix.EEXIST, unix.ENETDOWN, unix.ENODEV)
	if route.Src != nil {
		err = ignore(err, unix.EINVAL) // The source has just gone, and the next renewal knows.
	}
	return explain(err)
}

func (k *Kernel) removeRoute(p place) error {
	return explain(ignore(k.addresses.RouteDel(onLinkRoute(p)), unix.ESRCH, unix.ENODEV))
}

// mayHaveRoute tells whether addRoute may have added one, given the link's addresses.
func mayHaveRoute(p place, entries []ifaddr.Entry) bool {
	if p.Prefix.Addr().Is6() || p.hasMAC() {
		return !p.Prefix.IsSingleIP() && onLinkRoute(p).LinkIndex != 0
	}
	return slices.ContainsFunc(entries, func(e ifaddr.Entry) bool {
		return e.Prefix.Bits() > p.Prefix.Bits() && p.Prefix.Contains(e.Prefix.Addr())
	})
}

func onLinkRoute(p place) *rtnl.Route {
	route := &rtnl.Route{
		LinkIndex: p.link.index, Dst: network(p.Prefix.Masked()), Table: p.link.table,
		Priority: onLinkMetric, Protocol: unix.RTPROT_KERNEL,
	}
	if p.Prefix.Addr().Is4() {
		route.Scope = rtnl.SCOPE_LINK
	}
	if p.hasMAC() {
		// No other agent can see on the interface that this route is needed, so it is not shared.
		route.Priority = lastResortMetric + int(p.port)
		if p.Prefix.Addr().Is6() && p.Prefix.Addr().IsLinkLocalUnicast() {
			route.LinkIndex = p.macvlan.index // A link-local reply leaves where the request came in.
		}
	}
	return route
}

func (k *Kernel) put(p place, how netlink.HeaderFlags, times lifetimes) error {
	attrs := netlink.NewAttributeEncoder()
	addr := p.Prefix.Addr()
	switch {
	case addr.Is6():
		attrs.Uint32(unix.IFA_FLAGS, ifaddr.FlagsIPv6)
	case p.routing.noKernelRoute:
		attrs.Uint32(unix.IFA_FLAGS, unix.IFA_F_NOPREFIXROUTE)
	case p.subnetElsewhere, p.hasMAC():
		attrs.Uint32(unix.IFA_RT_PRIORITY, lastResortMetric)
	}
	if addr.Is4() && p.Prefix.Bits() < 31 { // smaller subnets have no broadcast address
		hosts := uint32(math.MaxUint32) >> p.Prefix.Bits()
		attrs.Bytes(unix.IFA_BROADCAST, binary.BigEndian.AppendUint32(nil, binary.BigEndian.Uint32(addr.AsSlice())|hosts))
	}
	if p.Label != "" {
		attrs.String(unix.IFA_LABEL, p.Label)
	}
	info := make([]byte, unix.SizeofIfaCacheinfo)
	binary.NativeEndian.PutUint32(info, times.preferred)
	binary.NativeEndian.PutUint32(info[4:], times.valid)
	attrs.Bytes(unix.IFA_CACHEINFO, info)
	return explain(k.change(unix.RTM_NEWADDR, netlink.Create|how, p.Prefix, p.home(), attrs))
}

// change adds, renews or removes an address. It is on the path of a failover,
// where the 64 KiB buffer that rtnl takes for each answer costs more in page
// faults than the kernel's own work.
func (k *Kernel) change(kind netlink.HeaderType, flags netlink.HeaderFlags, p netip.Prefix, l link, attrs *netlink.AttributeEncoder) error {
	header := make([]byte, unix.SizeofIfAddrmsg)
	header[0], header[1] = familyOf(p.Addr()).domain, uint8(p.Bits())
	binary.NativeEndian.PutUint32(header[4:], uint32(l.index))
	attrs.Bytes(unix.IFA_LOCAL, p.Addr().AsSlice())
	attrs.Bytes(unix.IFA_ADDRESS, p.Addr().AsSlice())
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
