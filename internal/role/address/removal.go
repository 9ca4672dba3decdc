package address

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// Remove removes those of the addresses that are there and that regent added, and
// their virtual MACs; see [Config.Port]. One failure does not keep it from trying
// the rest. If someone else has one of them on this box, it returns [ErrLeftAlone].
func (k *Kernel) Remove(addresses []Virtual, port uint16) error {
	places, err := k.placesOf(addresses, port)
	return errors.Join(err, k.release(places))
}

// placesOf reads the links of addresses that are to be removed.
func (k *Kernel) placesOf(addresses []Virtual, port uint16) ([]*place, error) {
	var failures []error
	places := make([]*place, len(addresses))
	links := map[string]link{}
	for i, v := range addresses {
		l, known := links[v.Interface]
		if !known {
			var err error
			if l, err = k.readLink(v.Interface); err != nil && !errors.Is(err, errAbsent) {
				failures = append(failures, fmt.Errorf("removing %s: %w", v, err))
			}
			links[v.Interface] = l
		}
		places[i] = &place{Virtual: v, port: port, link: l}
	}
	return places, errors.Join(failures...)
}

// release vacates all the addresses, and makes sure that the box no longer has any.
func (k *Kernel) release(places []*place) error {
	k.removeHeld(places)
	found := k.newListing()
	var left faults
	for _, p := range places {
		everywhere, err := found.everywhere(p)
		switch e, clashes := everywhere.clash(p); {
		case err != nil:
			left.note("looking for", p, err)
		// A program that had the address before the agent is for [Manager.Occupied] to
		// tell of. As a failed release it could get the box that serves fenced or reset.
		case clashes && (!p.occupied || p.clash == nil):
			left.note("removing", p, fmt.Errorf("%w as %s; stop the program that added it, or remove it (see `ip address`)", ErrLeftAlone, e.Prefix))
		}
	}
	return errors.Join(k.removeListed(places, nil, found), left.err())
}

// vacate removes addresses, and those of their routes and macvlans that no
// staying address needs.
func (k *Kernel) vacate(leaving, staying []*place) error {
	if len(leaving) == 0 {
		return nil
	}
	k.removeHeld(leaving)
	return k.removeListed(leaving, staying, k.newListing())
}

// A removal is an entry that is to go.
type removal struct {
	onLink
	primary bool
	outcome *error
}

// removeAll removes the oldest first, which the kernel finds soonest, but primaries
// last: whenever the primary of an IPv4 subnet goes, the kernel redoes the routes of
// all its secondaries. Until the next look, the first of each subnet may be one.
func (k *Kernel) removeAll(removals []removal) {
	var last []removal
	met := map[onLink]bool{}
	for _, r := range removals {
		if subnet := (onLink{r.prefix.Masked(), r.index}); r.primary || !met[subnet] {
			met[subnet], last = true, append(last, r)
		} else {
			k.batch.remove(r.prefix, r.index, r.outcome)
		}
	}
	for _, r := range slices.Backward(last) {
		k.batch.remove(r.prefix, r.index, r.outcome)
	}
	k.batch.flush()
}

// removeHeld removes the addresses that are known to be ours without a list. The
// list that follows is then a short one.
func (k *Kernel) removeHeld(places []*place) {
	removals := make([]removal, 0, len(places))
	var ignored error // What stays is found in that list.
	for _, p := range places {
		if p.unbroken {
			removals = append(removals, removal{onLink{p.Prefix, p.homeIndex()}, p.primary, &ignored})
		}
	}
	k.removeAll(removals)
}

// removeListed removes what the listing has of the addresses, then their routes
// and macvlans.
func (k *Kernel) removeListed(leaving, staying []*place, found listing) error {
	var failed faults
	var removals []removal
	var macvlans []link
	dealtWith := map[macvlanKey]bool{{}: true}
	for _, p := range staying {
		dealtWith[p.macvlanKey()] = true
	}
	for _, p := range leaving {
		if err := found.locate(p); !isTaken(err) {
			failed.note("removing", p, err)
		}
		if key := p.macvlanKey(); p.macvlan.index != 0 && !dealtWith[key] {
			dealtWith[key], macvlans = true, append(macvlans, p.macvlan)
		} else if p.macvlan.index == 0 && p.tag.Restore != nil && !dealtWith[key] {
			dealtWith[key] = true
			failed.note("removing", p, k.restoreARP(p.tag)) // Someone has just deleted the macvlan.
		}
		var t *table
		t, p.outcome = found.on(p, p.homeIndex())
		for _, i := range t.byAddr[p.Prefix.Addr()] {
			if e := t.entries[i]; e.Index == p.homeIndex() && e.Ours() {
				removals = append(removals, removal{onLink{e.Prefix, e.Index}, isPrimary(e.Prefix, e.Flags), &p.outcome})
			}
		}
	}
	k.removeAll(removals)
	for _, p := range leaving {
		failed.note("removing", p, p.outcome)
	}
	return errors.Join(failed.err(), k.yieldRoutes(leaving, staying, found), k.dismantle(macvlans))
}

// isPrimary tells whether an entry is the first of its IPv4 subnet.
func isPrimary(prefix netip.Prefix, flags uint32) bool {
	return prefix.Addr().Is4() && flags&unix.IFA_F_SECONDARY == 0
}

// maxListed is how many addresses a message or status names. One cause often
// hits them all, and there may be thousands.
const maxListed = 8

// faults collects the failures of one step over many addresses.
type faults struct {
	listed []error
	count  int
}

// note takes the outcome for one address.
func (f *faults) note(doing string, p *place, err error) {
	if err == nil {
		return
	}
	if f.count++; f.count <= maxListed {
		f.listed = append(f.listed, fmt.Errorf("%s %s: %w", doing, p.Virtual, err))
	}
}

func (f *faults) err() error {
	if f.count > maxListed {
		return errors.Join(append(f.listed, fmt.Errorf("and %d more", f.count-maxListed))...)
	}
	return errors.Join(f.listed...)
}
