package address

import "net/netip"

// routeKey is equal for the addresses that share the route to their subnet.
type routeKey struct {
	subnet  onLink
	stacked bool // the addresses have a virtual MAC
	macvlan macvlanKey
}

func (p *place) routeKey() routeKey {
	key := routeKey{subnet: onLink{p.Prefix.Masked(), p.link.index}, stacked: p.hasMAC()}
	if addr := p.Prefix.Addr(); addr.Is6() && addr.IsLinkLocalUnicast() {
		key.macvlan = p.macvlanKey() // See onLinkRoute.
	}
	return key
}

// yieldRoutes removes the routes to the leaving addresses' subnets, unless an
// address stays there, or the agent of another role has one: the two share that
// route. before may have been listed before the addresses were removed.
//
// The second look comes after our own addresses have gone, so of two agents that
// leave together at least one finds nobody left.
func (k *Kernel) yieldRoutes(leaving, staying []*place, before listing) error {
	dealtWith := map[routeKey]bool{}
	for _, p := range staying {
		dealtWith[p.routeKey()] = true
	}
	var routed []*place
	for _, p := range leaving {
		if key := p.routeKey(); !p.Prefix.IsSingleIP() && !dealtWith[key] {
			dealtWith[key] = true
			if t, _ := before.on(p, p.homeIndex()); mayHaveRoute(p, t.others[p.homeIndex()]) {
				routed = append(routed, p)
			}
		}
	}
	if len(routed) == 0 {
		return nil
	}
	own := make(map[netip.Addr]bool, len(leaving))
	for _, p := range leaving {
		own[p.Prefix.Addr()] = true
	}
	shared := map[*table]map[onLink]bool{}
	isShared := func(p *place, l listing) bool {
		t, _ := l.on(p, p.homeIndex()) // Without a list the route goes, and the other agent adds it again.
		if shared[t] == nil {
			shared[t] = t.subnetsHeldBesides(own)
		}
		return shared[t][onLink{p.Prefix.Masked(), p.homeIndex()}]
	}
	var failed faults
	after := k.newListing()
	for _, p := range routed {
		if !isShared(p, before) || !isShared(p, after) {
			failed.note("removing", p, k.removeRoute(*p))
		}
	}
	return failed.err()
}

// subnetsHeldBesides returns the subnets in which regent has an address other than these.
func (t *table) subnetsHeldBesides(addresses map[netip.Addr]bool) map[onLink]bool {
	subnets := map[onLink]bool{}
	for _, e := range t.entries {
		if e.Ours() && !addresses[e.Prefix.Addr()] {
			subnets[onLink{e.Prefix.Masked(), e.Index}] = true
		}
	}
	return subnets
}
