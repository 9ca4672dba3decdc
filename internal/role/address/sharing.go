package address

import (
	"slices"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// yieldRoute removes the route to p's subnet, unless the agent of another role
// has an address there: the two share that route. before lists the link's
// addresses as they were when the removal began.
//
// The second look comes after our own address has gone, so of two agents that
// leave together at least one finds nobody left.
func (k *Kernel) yieldRoute(p place, leaving []place, before []ifaddr.Entry) error {
	anotherRoles := func(e ifaddr.Entry) bool {
		return e.Ours() && e.Prefix.Masked() == p.Prefix.Masked() &&
			!slices.ContainsFunc(leaving, func(l place) bool { return l.Prefix.Addr() == e.Prefix.Addr() })
	}
	if slices.ContainsFunc(before, anotherRoles) {
		if now, err := k.newListing().on(p); err == nil && slices.ContainsFunc(now, anotherRoles) {
			return nil
		}
	}
	return k.removeRoute(p)
}
