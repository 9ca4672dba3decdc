package fleet

import (
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/operator/api"
)

// record is one name on the register, as it is stored and sent to the other
// supervisors. Without a common register they would count their shares of
// different totals, and the one that knows fewer dead nodes would win.
type record struct {
	Name string `json:"name" cbor:"1,keyasint"`
	Turn uint64 `json:"turn" cbor:"2,keyasint"`
	// Missing says that the writer did not hear the node, which then gets no grace.
	Missing bool `json:"missing,omitempty" cbor:"3,keyasint,omitempty"`
	// Verdict is set by the active.
	Verdict protocol.State `json:"-" cbor:"4,keyasint,omitempty"`
}

// register is what two supervisors exchange.
type register struct {
	Records []record `cbor:"1,keyasint"`
	// Epoch is that of the verdicts, and zero without them.
	Epoch uint64 `cbor:"2,keyasint,omitempty"`
}

func validRecords(records []record) bool {
	return len(records) <= maxRecords && !slices.ContainsFunc(records, func(r record) bool { return !protocol.ValidName(r.Name) })
}

func (t *table) register(view View) register {
	r := register{Records: make([]record, 0, len(t.nodes))}
	leading := view.Active == t.self
	if leading {
		r.Epoch = view.Epoch
	}
	for _, n := range t.nodes {
		out := record{Name: n.name, Turn: n.turn, Missing: n.known() && n.contact == unheard}
		if leading && n.known() {
			out.Verdict = t.state(n, view)
		}
		r.Records = append(r.Records, out)
	}
	slices.SortFunc(r.Records, func(a, b record) int { return strings.Compare(a.Name, b.Name) })
	return r
}

// merge takes in another register. Order and repetition do not matter.
func (t *table) merge(now time.Time, r register) {
	verdicts := r.Epoch > 0 && r.Epoch >= t.verdictEpoch
	if verdicts {
		t.verdictEpoch = r.Epoch
	}
	for _, theirs := range r.Records {
		n := t.nodes[theirs.Name]
		joins := theirs.Turn%2 == 1 && (n == nil || !n.known())
		if joins && t.known >= protocol.MaxNodes || !joins && n == nil && len(t.nodes) >= maxRecords {
			continue
		}
		if n = t.entry(theirs.Name); theirs.Turn > n.turn {
			t.setTurn(n, theirs.Turn)
			if joins && !theirs.Missing {
				n.deadline = now.Add(grace)
				t.setContact(n, presumed)
			}
		}
		if verdicts {
			n.verdict = theirs.Verdict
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
	t.setTurn(n, n.turn+1)
	return nil
}
