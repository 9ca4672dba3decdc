package fleet

import (
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/operator/api"
)

// record is one name in the registry, as it is stored and sent to the other
// supervisors. They must agree on the names: a `nodes` group is a share of the
// known nodes, so one that knew fewer dead nodes would win the election.
type record struct {
	Name string `json:"name" cbor:"1,keyasint"`
	// Revision is node.revision.
	Revision uint64 `json:"turn" cbor:"2,keyasint"`
	// Missing says that the writer did not hear the node, which then gets no grace.
	Missing bool `json:"missing,omitempty" cbor:"3,keyasint,omitempty"`
	// State is the node's state. Only the active sets it.
	State protocol.State `json:"-" cbor:"4,keyasint,omitempty"`
}

// registry is what two supervisors exchange.
type registry struct {
	Records []record `cbor:"1,keyasint"`
	// Epoch is the sender's if it is active and so gives the nodes' states, and else zero.
	Epoch uint64 `cbor:"2,keyasint,omitempty"`
}

func validRecords(records []record) bool {
	return len(records) <= maxRecords && !slices.ContainsFunc(records, func(r record) bool { return !protocol.ValidName(r.Name) })
}

// registry returns the table's names in the form that is stored and exchanged.
func (t *table) registry(view View) registry {
	r := registry{Records: make([]record, 0, len(t.nodes))}
	leading := view.Active == t.self
	if leading {
		r.Epoch = view.Epoch
	}
	for _, n := range t.nodes {
		out := record{Name: n.name, Revision: n.revision, Missing: n.known() && n.contact == unheard}
		if leading && n.known() {
			out.State = t.state(n, view)
		}
		r.Records = append(r.Records, out)
	}
	slices.SortFunc(r.Records, func(a, b record) int { return strings.Compare(a.Name, b.Name) })
	return r
}

// merge takes in another registry. Order and repetition do not matter.
func (t *table) merge(now time.Time, r registry) {
	hasStates := r.Epoch > 0 && r.Epoch >= t.activeSaysEpoch
	if hasStates {
		t.activeSaysEpoch = r.Epoch
	}
	for _, theirs := range r.Records {
		n := t.nodes[theirs.Name]
		joins := theirs.Revision%2 == 1 && (n == nil || !n.known())
		if joins && t.known >= protocol.MaxNodes || !joins && n == nil && len(t.nodes) >= maxRecords {
			continue
		}
		if n = t.entry(theirs.Name); theirs.Revision > n.revision {
			t.setRevision(n, theirs.Revision)
			if joins && !theirs.Missing {
				n.deadline = now.Add(grace)
				t.setContact(n, presumed)
			}
		}
		if hasStates {
			n.activeSays = theirs.State
		}
	}
}

func (t *table) forget(name string, view View) error {
	n := t.nodes[name]
	switch {
	case n == nil || !n.known():
		return api.NotFound("no managed node %q is known; `regent nodes` lists them", name)
	case n.contact == heard, t.state(n, view) == protocol.Alive:
		return api.Refused("%s is alive and would register again; stop `regent follow` there first", name)
	}
	t.setRevision(n, n.revision+1)
	return nil
}
