package election

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// score spells the criteria out as numbers, for a plain comparison of lists.
func score(c Candidate) []uint64 {
	bit := map[bool]uint64{true: 1}
	fresh := bit[c.Freshness.Known]*100 + c.Freshness.Epoch*10 + c.Freshness.Value
	return []uint64{bit[c.Allowed], bit[c.Rigged], bit[!c.Unable], bit[c.Healthy], uint64(c.Required), bit[c.Incumbent], fresh, uint64(c.ID)}
}

func TestTheFirstCriterionThatDiffersDecides(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var table []Candidate
		for i := range rapid.IntRange(2, 5).Draw(t, "candidates") {
			c := Candidate{
				Name: string(rune('a' + i)), ID: uint32(i + 1), Required: rapid.IntRange(0, 2).Draw(t, "required"),
				Allowed: rapid.Bool().Draw(t, "allowed"), Rigged: rapid.Bool().Draw(t, "rigged"),
				Healthy: rapid.Bool().Draw(t, "healthy"), Incumbent: rapid.Bool().Draw(t, "incumbent"), Unable: rapid.Bool().Draw(t, "unable"),
			}
			if rapid.Bool().Draw(t, "known") {
				c.Freshness = Freshness{true, rapid.Uint64Range(0, 1).Draw(t, "epoch"), rapid.Uint64Range(0, 2).Draw(t, "value")}
			}
			table = append(table, c)
		}
		got := Decide(rapid.Permutation(table).Draw(t, "order"))

		slices.SortFunc(table, func(a, b Candidate) int { return slices.Compare(score(b), score(a)) })
		want := Decision{Criterion: Allowed}
		if table[0].Allowed {
			names := []Criterion{"allowed", "rigged", "able", "healthy", "required", "incumbent", "freshness", "id"}
			winner, loser := score(table[0]), score(table[1])
			differsFrom := func(row int) int {
				for winner[row] == loser[row] {
					row++
				}
				return row
			}
			row := differsFrom(0)
			// A check or a group that tells the same story is named in place of ability.
			if names[row] == "able" {
				if next := differsFrom(row + 1); winner[next] > loser[next] && (names[next] == "healthy" || names[next] == "required") {
					row = next
				}
			}
			want = Decision{table[0], table[1], names[row]}
		}
		if got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestOnlyGroupsThatAllHaveCount(t *testing.T) {
	table := []Candidate{{Name: "a"}, {Name: "b"}}
	old, added := groupKey("old"), groupKey("added")
	countRequired(table, []*Fitness{{Up: []uint32{old}}, {Up: []uint32{old, added}}}, nil)
	if table[0].Required != 1 || table[1].Required != 1 {
		t.Errorf("a group that one box has counts: %+v", table)
	}
}

func TestARenamedGroupStillCounts(t *testing.T) {
	table := []Candidate{{Name: "a"}, {Name: "b"}}
	countRequired(table, []*Fitness{{Down: []uint32{groupKey("eth0")}}, {Up: []uint32{groupKey("uplink")}}}, nil)
	if table[0].Required != 0 || table[1].Required != 1 {
		t.Errorf("%+v", table)
	}
}
