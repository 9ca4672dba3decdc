package replica

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/data/documents"
)

// grow adds writes by processes that are unique to one side, sometimes more than a history keeps.
func grow(t *rapid.T, h documents.History, side uint64) documents.History {
	for range rapid.SampledFrom([]int{0, 1, 3, 600}).Draw(t, "writes") {
		h = h.Extend(documents.Position{Epoch: 1, Seq: h.Head.Seq + 1, Line: side<<32 | h.Head.Seq})
	}
	return h
}

// Both members decide at once, each about its own copy.
func TestTwoCopiesNeverSwapAndMergeUnderOneActive(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		shared := grow(t, documents.History{}, 1)
		active, standby := grow(t, shared, 2), grow(t, shared, 3)
		committed := rapid.SampledFrom([]documents.Position{{}, shared.Head, active.Head, standby.Head}).Draw(t, "committed")
		activeTakes := decide(active, standby, tieBreak{committed: committed}).takes()
		standbyTakes := decide(standby, active, tieBreak{theyLead: true, committed: committed}).takes()
		switch {
		case active.Head == standby.Head:
			if activeTakes || standbyTakes {
				t.Fatal("an equal copy is taken")
			}
		case activeTakes == standbyTakes:
			t.Fatalf("both decide %v", activeTakes)
		case active.Head == shared.Head && !activeTakes:
			t.Fatal("an active that is only behind displaces newer data")
		}
	})
}
