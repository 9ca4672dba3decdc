package veto_test

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/veto"
)

var noon = time.Unix(1e9, 0)

func reasons(m veto.Map) (list []string) {
	for _, v := range m.List() {
		list = append(list, v.Reason)
	}
	slices.Sort(list)
	return list
}

// The model keeps every addition and removal that a copy has heard of.
func TestMergeLosesOnlyWhatWasSeenAndRemoved(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var copies [3]veto.Map
		var added [3]map[string]string // reason to name
		var removed [3]map[string]bool
		for i := range copies {
			added[i], removed[i] = map[string]string{}, map[string]bool{}
		}
		for step := range rapid.IntRange(1, 40).Draw(t, "steps") {
			i, name := rapid.IntRange(0, 2).Draw(t, "copy"), rapid.SampledFrom([]string{"x", "y"}).Draw(t, "name")
			op := rapid.SampledFrom([]string{"add", "remove", "merge"}).Draw(t, "op")
			for reason, of := range added[i] {
				removed[i][reason] = removed[i][reason] || of == name && op != "merge"
			}
			switch op {
			case "add":
				copies[i] = copies[i].Add(uint64(i+1), veto.Veto{Name: name, Reason: strconv.Itoa(step), Since: noon})
				added[i][strconv.Itoa(step)] = name
			case "remove":
				copies[i] = copies[i].Remove(name)
			default:
				j := rapid.IntRange(0, 2).Draw(t, "from")
				// The two clocks have nothing to do with each other.
				other := copies[j].Snapshot(noon).Map(noon.Add(time.Duration(rapid.Int64().Draw(t, "skew") / 4)))
				if copies[i].Merge(other).Digest() != other.Merge(copies[i]).Digest() {
					t.Fatal("the order of a merge matters")
				}
				copies[i] = copies[i].Merge(other)
				maps.Copy(added[i], added[j])
				for reason, gone := range removed[j] {
					removed[i][reason] = removed[i][reason] || gone
				}
			}
			want := slices.DeleteFunc(slices.Sorted(maps.Keys(added[i])), func(reason string) bool { return removed[i][reason] })
			if got := reasons(copies[i]); !slices.Equal(got, want) {
				t.Fatalf("copy %d holds %v, want %v", i, got, want)
			}
		}
	})
}

func TestExpiryIsMeasuredOnTheReadersClock(t *testing.T) {
	sent := veto.Map{}.Add(1, veto.Veto{Name: "x", Since: noon, Until: noon.Add(time.Minute)})
	elsewhen := noon.Add(-1000 * time.Hour)
	got := sent.Snapshot(noon.Add(20 * time.Second)).Map(elsewhen)
	end := elsewhen.Add(40 * time.Second)
	if !got.NextExpiry().Equal(end) || !got.Expire(end.Add(-1)).Has("x") || got.Expire(end).Has("x") {
		t.Errorf("it expires at %v, want %v", got.NextExpiry(), end)
	}
	if got.Expire(end).Merge(sent).Has("x") {
		t.Error("a late copy brought an expired veto back")
	}
}

func TestTakeoverNeedsEveryVetoToAllowIt(t *testing.T) {
	m := veto.Map{}.Add(1, veto.Veto{Name: "lenient", AllowTakeover: true})
	if m.BlocksTakeover() {
		t.Error("a lenient veto blocks")
	}
	m = m.Add(1, veto.Veto{Name: "short", Until: noon}).Add(1, veto.Veto{Name: "long", Until: noon.Add(time.Hour)})
	if !m.BlocksTakeover() || !m.BlocksUntil().Equal(noon.Add(time.Hour)) {
		t.Errorf("blocks: %t, until %v", m.BlocksTakeover(), m.BlocksUntil())
	}
	if until := m.Add(1, veto.Veto{Name: "standing"}).BlocksUntil(); !until.IsZero() {
		t.Errorf("a standing veto blocks only until %v", until)
	}
}
