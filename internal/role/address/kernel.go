package address

import (
	"cmp"
	"errors"
	"fmt"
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
	lister    *ifaddr.Lister
	batch     *batch
}

// OpenKernel opens the sockets in the calling thread's network namespace.
func OpenKernel() (_ *Kernel, err error) {
	k := &Kernel{}
	if k.addresses, err = rtnl.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	var failures [4]error
	failures[0] = k.addresses.SetSocketTimeout(requestTimeout)
	k.links, failures[1] = netlink.Dial(unix.NETLINK_ROUTE, nil)
	k.lister, failures[2] = ifaddr.Open()
	k.batch, failures[3] = openBatch()
	if err := cmp.Or(failures[:]...); err != nil {
		return nil, errors.Join(fmt.Errorf("setting up the netlink sockets: %w", err), k.Close())
	}
	return k, nil
}

// Close closes the sockets.
func (k *Kernel) Close() (err error) {
	k.addresses.Close()
	if k.links != nil {
		err = k.links.Close()
	}
	if k.lister != nil {
		err = errors.Join(err, k.lister.Close())
	}
	if k.batch != nil {
		err = errors.Join(err, k.batch.close())
	}
	return err
}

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

// addRoute makes an address's subnet reachable where the kernel was told not to.
//
// For IPv6 that is always. Left to the kernel, the subnet would have one route
// for all its addresses, and older kernels give that route our short lifetime
// at each renewal: the box's own address would lose it soon after a handover.
// For IPv4, see [routing].
func (k *Kernel) addRoute(p place) error {
	route := onLinkRoute(p)
	route.Src = p.routing.source.AsSlice()
	// Appending, unlike adding, allows the same subnet on another interface.
	err := ignore(k.addresses.RouteAppend(route), unix.EEXIST, unix.ENETDOWN, unix.ENODEV)
	if route.Src != nil {
		err = ignore(err, unix.EINVAL) // The source has just gone, and the next renewal knows.
	}
	return explain(err)
}

func (p *place) needsRoute() bool {
	return p.link.up && !p.Prefix.IsSingleIP() && (p.Prefix.Addr().Is6() || p.routing.source.IsValid())
}

func (k *Kernel) removeRoute(p place) error {
	return explain(ignore(k.addresses.RouteDel(onLinkRoute(p)), unix.ESRCH, unix.ENODEV))
}

// mayHaveRoute tells whether addRoute may have added one, given the box's own addresses on the link.
func mayHaveRoute(p *place, entries []ifaddr.Entry) bool {
	if p.Prefix.Addr().Is6() || p.hasMAC() {
		return !p.Prefix.IsSingleIP() && onLinkRoute(*p).LinkIndex != 0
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
