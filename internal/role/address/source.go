package address

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// The rules here keep a virtual IPv4 address from becoming the source of the
// box's own connections, which would break when it moves. IPv4 ignores that an
// address is deprecated. It takes the source from the route, and the kernel's
// route for a subnet names the first address that was added in that subnet.

// routing says who provides the route to a virtual IPv4 address's subnet. The
// zero value leaves it to the kernel.
type routing struct {
	// noKernelRoute is set if the box has its own address on the link, in a
	// wider or narrower subnet. The kernel's route would take over some of
	// that address's traffic.
	noKernelRoute bool
	// source is that own address, if its subnet is the narrower. The rest of
	// the virtual subnet then needs a route from us, with this source.
	source netip.Addr
}

// routingFor decides from the box's own addresses on p's link.
func routingFor(p *place, t *table) routing {
	var r routing
	if p.Prefix.Addr().Is6() || p.Prefix.IsSingleIP() {
		return r
	}
	for _, e := range t.others[p.link.index] {
		switch {
		case e.Prefix.Addr() == p.Prefix.Addr() || !e.Prefix.Overlaps(p.Prefix):
		case e.Prefix.Bits() == p.Prefix.Bits():
			return routing{} // As a secondary of this one, ours brings no route.
		case e.Prefix.Bits() < p.Prefix.Bits():
			r = routing{noKernelRoute: true}
		case !r.noKernelRoute:
			r = routing{noKernelRoute: true, source: e.Prefix.Addr()}
		}
	}
	return r
}

// mustBeAddedAgain tells whether the box's own addresses have changed so that
// our entry is in their way. The kernel can change neither the order of
// addresses nor whether one brings a route, except by removing and adding it.
func mustBeAddedAgain(p *place, t *table, position int) bool {
	// Without promotion, removing a primary would remove its secondaries too.
	if p.Prefix.Addr().Is6() || !p.home().promotes {
		return false
	}
	if p.routing.noKernelRoute != (t.entries[position].Flags&unix.IFA_F_NOPREFIXROUTE != 0) {
		return true
	}
	// The kernel lists the primary first, and promotes secondaries in their order.
	return t.firstOther[onLink{p.Prefix.Masked(), p.homeIndex()}] > position
}
