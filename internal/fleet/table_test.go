package fleet

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/fleet/protocol"
)

var start = time.Unix(1000, 0)

func (t *table) hear(name string) {
	t.accept(start, t.begin(name, protocol.Session{}), protocol.Heartbeat{Node: name, Fast: true, Hears: []string{t.self}}, route{})
}

func TestOwnStallIsNotHeldAgainstNodes(t *testing.T) {
	table := newTable("a")
	table.hear("n")
	table.expire(start.Add(10*time.Second), 10*time.Second)
	if missing := table.missing(); len(missing) != 0 || !table.watching {
		t.Errorf("after a stall %v are missing", missing)
	}
	table.expire(start.Add(11*time.Second), 0)
	if len(table.missing()) != 1 || table.watching {
		t.Errorf("missing %v; the timer still runs: %t", table.missing(), table.watching)
	}
}

func TestLiveNodeIsNotForgotten(t *testing.T) {
	table := newTable("a")
	table.hear("n")
	if err := table.forget("n", View{}); !errors.Is(err, client.ErrRefused) {
		t.Errorf("got %v", err)
	}
}

func TestForgottenNamesAreBounded(t *testing.T) {
	table := newTable("a")
	for i := range maxRecords + 10 {
		n := table.entry(fmt.Sprint(i))
		table.setRevision(n, 2)
	}
	if len(table.nodes) != maxRecords {
		t.Errorf("%d names are kept", len(table.nodes))
	}
}

func TestRegistersConverge(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tables := []*table{newTable("a"), newTable("b"), newTable("c")}
		pick, names := rapid.SampledFrom(tables), rapid.SampledFrom([]string{"x", "y", "z"})
		t.Repeat(map[string]func(*rapid.T){
			"register": func(t *rapid.T) { pick.Draw(t, "at").hear(names.Draw(t, "name")) },
			"forget": func(t *rapid.T) {
				at := pick.Draw(t, "at")
				at.expire(start.Add(time.Hour), 0)
				_ = at.forget(names.Draw(t, "name"), View{})
			},
			"merge": func(t *rapid.T) { pick.Draw(t, "at").merge(start, pick.Draw(t, "from").registry(View{})) },
		})
		for _, to := range slices.Concat(tables, tables) {
			for _, from := range tables {
				to.merge(start, from.registry(View{}))
			}
		}
		for _, other := range tables {
			if other.known != len(other.sorted()) || !slices.EqualFunc(other.sorted(), tables[0].sorted(), func(a, b *node) bool { return a.name == b.name }) {
				t.Fatalf("%v differs from %v", other.registry(View{}), tables[0].registry(View{}))
			}
		}
	})
}

func TestEveryRevisionsChangesLeadToTheLatest(t *testing.T) {
	entries := rapid.Custom(func(t *rapid.T) protocol.Entry {
		return protocol.Entry{Name: fmt.Sprintf("%030d", rapid.IntRange(0, 40).Draw(t, "name")), State: protocol.State(rapid.IntRange(0, 3).Draw(t, "state"))}
	})
	rapid.Check(t, func(t *rapid.T) {
		e, earlier := &rosterRevision{}, map[protocol.Digest]protocol.Roster{}
		for _, step := range rapid.SliceOf(rapid.SliceOf(entries)).Draw(t, "steps") {
			e = e.next(e.roster.Apply(step))
			earlier[e.digest] = e.roster
			for from, changes := range e.changes {
				if got := earlier[from].Apply(changes); !slices.Equal(got, e.roster) || !protocol.FitsNotice(changes) {
					t.Fatalf("%v leads to %v, not %v", changes, got, e.roster)
				}
			}
		}
	})
}
