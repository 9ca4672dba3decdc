package keepalived

import (
	"slices"
	"strconv"
	"time"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

// A listKey names one of a configuration's lists.
type listKey string

const (
	requiredList listKey = "required"
	addressList  listKey = "virtual_addresses"
	routeList    listKey = "routes"
	checkList    listKey = "checks"
)

// A field is a key with a text or a list of texts. One without a key is a whole entry.
type field struct {
	key, value string
	list       []string
	bare       bool // it is a number or a truth value, and gets no quotes
	optional   bool // the entry is still of use without it
}

// An entry is one item of a list.
type entry struct {
	fields []field
	from   *conf.Statement
}

// A draft is a cluster's configuration as one box's file has it.
type draft struct {
	cluster    *cluster
	from       *conf.Statement
	lists      map[listKey][]entry
	excess     []*conf.Statement // what a list had no room for
	hooks      []field
	refresh    *time.Duration
	checkNames map[*vrrp.Tracker]string
}

func newDraft(c *cluster, from *conf.Statement) *draft {
	return &draft{cluster: c, from: from, lists: map[listKey][]entry{}, checkNames: map[*vrrp.Tracker]string{}}
}

func (d *draft) add(key listKey, from *conf.Statement, fields ...field) {
	if len(d.lists[key]) == config.Room(string(key)) {
		d.excess = append(d.excess, from)
		return
	}
	d.lists[key] = append(d.lists[key], entry{fields, from})
}

// has tells whether an entry begins with these fields.
func (d *draft) has(key listKey, fields ...field) bool {
	return slices.ContainsFunc(d.lists[key], func(e entry) bool {
		return len(e.fields) >= len(fields) &&
			slices.EqualFunc(e.fields[:len(fields)], fields, func(a, b field) bool { return a.key == b.key && a.value == b.value })
	})
}

// leads returns the first value of each entry of a list.
func (d *draft) leads(key listKey) []string {
	values := []string{}
	for _, e := range d.lists[key] {
		values = append(values, e.fields[0].value)
	}
	return values
}

// nameGroupsLike gives a box's interfaces the group names that another box has
// for its own, since the supervisors compare their groups by name.
func (d *draft) nameGroupsLike(other *draft) {
	ours, theirs := d.leads(requiredList), other.leads(requiredList)
	unmatched := slices.DeleteFunc(slices.Clone(theirs), func(name string) bool { return slices.Contains(ours, name) })
	for i, name := range ours {
		if len(ours) == len(theirs) && !slices.Contains(theirs, name) {
			d.lists[requiredList][i].fields = []field{{key: "name", value: unmatched[0]}, {key: "interfaces", list: []string{name}}}
			unmatched = unmatched[1:]
		}
	}
}

// sameAs tells whether one file can serve both boxes.
func (d *draft) sameAs(other *draft) bool {
	if d == other {
		return true
	}
	// The order of lines is no difference that a box would notice.
	return slices.Equal(slices.Sorted(slices.Values(d.settings())), slices.Sorted(slices.Values(other.settings())))
}

// faultyEntry matches the key of a fault in a list's entry.
var faultyEntry = lazy.Regexp(`^(required|virtual_addresses|routes|checks)\[(\d+)\](?:\.(\w+))?`)

// vet has regent's own reader judge a draft, and leaves out what it refuses. So
// the rules are in one place, and the file passes `regent check` whatever they are.
func (im *importer) vet(d *draft, node string) error {
	for _, s := range d.excess {
		im.note(s, report.NeedsPerson, "it is left out, since a cluster has no room for more of these; make two roles of it")
	}
	for {
		faults := config.Vet(d.cluster.name+".yaml", d.yaml(node))
		if faults == nil {
			return nil
		}
		mended := false
		for _, fault := range faults {
			m := faultyEntry().FindStringSubmatch(fault.Key)
			if m == nil {
				continue
			}
			i, _ := strconv.Atoi(m[2]) // The pattern admits only digits.
			e, lost := &d.lists[listKey(m[1])][i], "it"
			if at := slices.IndexFunc(e.fields, func(f field) bool { return f.key == m[3] && f.optional }); at >= 0 {
				e.fields, lost = slices.Delete(e.fields, at, at+1), "its "+m[3]
			} else {
				e.fields = nil
			}
			im.note(e.from, report.NeedsPerson, "%s is left out, since regent would refuse it: %s; %s", lost, fault.Problem, fault.Mend)
			mended = true
		}
		if !mended {
			return faults
		}
		for key, entries := range d.lists {
			d.lists[key] = slices.DeleteFunc(entries, func(e entry) bool { return e.fields == nil })
		}
	}
}
