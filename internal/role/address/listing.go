package address

import (
	"net/netip"
	"slices"

	"github.com/regent/regent/internal/role/address/ifaddr"
)

// onLink is an address or a subnet, together with the index of a link.
type onLink struct {
	prefix netip.Prefix
	index  int
}

// A listing asks the kernel once for each link and family, however many
// virtual addresses share them. It is meant for one pass over the addresses.
type listing struct {
	kernel   *Kernel
	tables   map[segment]*table
	macvlans map[macvlanKey]raising
	amend    func([]ifaddr.Entry) // if set, sees each list first
}

func (k *Kernel) newListing() listing {
	return listing{kernel: k, tables: map[segment]*table{}, macvlans: map[macvlanKey]raising{}}
}

// on returns a table that has the addresses of p's family on a link, if not more.
func (l listing) on(p *place, index int) (*table, error) {
	f := familyOf(p.Prefix.Addr())
	if all := l.tables[segment{family: f}]; all != nil && all.err == nil {
		return all, nil
	}
	if index == 0 {
		return &table{}, nil
	}
	return l.list(segment{f, index})
}

// everywhere returns the addresses of p's family on all links.
func (l listing) everywhere(p *place) (*table, error) {
	return l.list(segment{family: familyOf(p.Prefix.Addr())})
}

// list returns an empty table along with an error.
func (l listing) list(s segment) (*table, error) {
	if t, asked := l.tables[s]; asked {
		return t, t.err
	}
	entries, err := l.kernel.lister.List(s.family.domain, s.index)
	if l.amend != nil {
		l.amend(entries)
	}
	t := newTable(entries)
	t.err, l.tables[s] = err, t
	return t, err
}

// A table is a list of the kernel's, indexed so that a question about one
// virtual address takes no longer for there being thousands.
type table struct {
	entries []ifaddr.Entry
	err     error
	byAddr  map[netip.Addr][]int // positions in entries

	// The rest is about the addresses that are not regent's.
	others      map[int][]ifaddr.Entry // by link
	firstOther  map[onLink]int         // by subnet, its position
	otherSubnet map[netip.Prefix][]int // the links that it is on
}

func newTable(entries []ifaddr.Entry) *table {
	t := &table{
		entries: entries, byAddr: make(map[netip.Addr][]int, len(entries)),
		others: map[int][]ifaddr.Entry{}, firstOther: map[onLink]int{}, otherSubnet: map[netip.Prefix][]int{},
	}
	for i, e := range entries {
		t.byAddr[e.Prefix.Addr()] = append(t.byAddr[e.Prefix.Addr()], i)
		if e.Ours() {
			continue
		}
		t.others[e.Index] = append(t.others[e.Index], e)
		subnet := onLink{e.Prefix.Masked(), e.Index}
		if _, known := t.firstOther[subnet]; !known {
			t.firstOther[subnet] = i
			t.otherSubnet[subnet.prefix] = append(t.otherSubnet[subnet.prefix], e.Index)
		}
	}
	return t
}

// find returns the entry that the kernel would change if told to set p, and its
// position, or -1. IPv4 can have an address twice on a link, with different
// prefix lengths.
func (t *table) find(p *place) (e ifaddr.Entry, position int) {
	for _, i := range t.byAddr[p.Prefix.Addr()] {
		if e := t.entries[i]; e.Index == p.homeIndex() && (e.Prefix == p.Prefix || p.Prefix.Addr().Is6()) {
			return e, i
		}
	}
	return ifaddr.Entry{}, -1
}

// clash finds someone else's use of p's address.
func (t *table) clash(p *place) (ifaddr.Entry, bool) {
	for _, i := range t.byAddr[p.Prefix.Addr()] {
		if t.entries[i].Clashes(p.Prefix.Addr(), p.link.index) {
			return t.entries[i], true
		}
	}
	return ifaddr.Entry{}, false
}

// ownSubnetElsewhere tells whether the box has its own address in p's subnet
// on another link, as on a macvlan's parent. That link's route must win.
func (t *table) ownSubnetElsewhere(p *place) bool {
	return slices.ContainsFunc(t.otherSubnet[p.Prefix.Masked()], func(index int) bool { return index != p.link.index })
}
