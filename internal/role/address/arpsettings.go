package address

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mdlayher/netlink"
)

// Linux pairs any IPv4 address of the box with the MAC of any interface. So the
// interface below a macvlan must be told neither to answer for the macvlan's
// addresses nor to name them in its own requests. What it had before is kept in the
// tag of each macvlan that relies on this, and put back when the last one goes.

const (
	arpIgnoreOthers = 1 // answer only for the addresses of this interface
	arpAnnounceOwn  = 2 // ask only from the addresses of this interface
)

// arpSettings holds values by the names of their sysctls.
type arpSettings map[string]uint32

// arpNeeds lists the values that will do. The first is the one that regent sets.
var arpNeeds = map[string]struct {
	setting inetSetting
	enough  []uint32
}{
	"arp_ignore":   {inetARPIgnore, []uint32{arpIgnoreOthers, 2, 8}},
	"arp_announce": {inetARPAnnounce, []uint32{arpAnnounceOwn}},
}

// unfitARP returns those settings of an interface that will not do.
func unfitARP(l link) arpSettings {
	unfit := arpSettings{}
	for name, need := range arpNeeds {
		if value := l.ipv4Setting(need.setting); !slices.Contains(need.enough, value) {
			unfit[name] = value
		}
	}
	return unfit
}

// restrictARP changes the settings of the interface below a macvlan, after noting
// the old ones in the macvlan's tag t. If someone has deleted an earlier macvlan,
// lost is what its tag said.
func (k *Kernel) restrictARP(macvlan link, t *tag, lost arpSettings) error {
	below, err := k.readLinkAt(t.Below)
	if err != nil {
		return err
	}
	restore := unfitARP(below)
	if t.Restore != nil && len(restore) == 0 {
		return nil
	}
	// Another agent may set or restore them at this very moment. Its tag is there
	// from before the one until after the other, so a look on each side of the
	// tags misses nothing.
	others, err := k.macvlans()
	if err != nil {
		return err
	}
	if below, err = k.readLinkAt(t.Below); err != nil {
		return err
	}
	maps.Copy(restore, unfitARP(below))
	maps.Copy(restore, lost)
	for _, other := range others {
		if theirs := tagOf(other); theirs.Below == t.Below {
			maps.Copy(restore, theirs.Restore)
		}
	}
	t.Restore = restore
	attrs := netlink.NewAttributeEncoder()
	t.encode(attrs)
	if err := k.setLink(macvlan.index, 0, 0, attrs); err != nil {
		return err
	}
	wanted := map[inetSetting]uint32{}
	for name := range unfitARP(below) {
		wanted[arpNeeds[name].setting] = arpNeeds[name].enough[0]
	}
	return k.setIPv4(below, wanted)
}

// restoreARP undoes restrictARP for macvlans that are retiring, on each interface
// where no other relies on it. Of two agents that leave together, at least one
// sees that the other is retiring too. A value that someone has changed since is kept.
func (k *Kernel) restoreARP(retiring ...tag) error {
	all, err := k.macvlans()
	if err != nil {
		return err
	}
	var failures []error
	for _, t := range retiring {
		if len(t.Restore) == 0 || slices.ContainsFunc(all, func(other link) bool {
			theirs := tagOf(other)
			return other.group < retiringGroups && theirs.Below == t.Below && theirs.Restore != nil
		}) {
			continue
		}
		below, err := k.readLinkAt(t.Below)
		if err == nil {
			old := map[inetSetting]uint32{}
			for name, need := range arpNeeds {
				if value, changed := t.Restore[name]; changed && below.ipv4Setting(need.setting) == need.enough[0] {
					old[need.setting] = value
				}
			}
			err = k.setIPv4(below, old)
		}
		if err = ignoreAbsent(err); err != nil {
			failures = append(failures, fmt.Errorf("putting back arp_ignore and arp_announce: %w", err))
		}
	}
	return errors.Join(failures...)
}
