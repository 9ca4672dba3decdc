package quorum

import (
	"testing"

	"pgregory.net/rapid"
)

func TestPiecesFitAFrameAndContinueEachOther(t *testing.T) {
	data := make([]byte, MaxPayload+100)
	rapid.Check(t, func(t *rapid.T) {
		whole := request{Kind: kindAppend, Log: position{1, 5}, Commit: rapid.Uint64Range(0, 30).Draw(t, "commit")}
		for i, size := range rapid.SliceOfN(rapid.SampledFrom([]int{0, 10, MaxPayload / 2, len(data)}), 0, maxBatch).Draw(t, "sizes") {
			whole.Entries = append(whole.Entries, wireEntry{Term: uint64(2 + i), Data: data[:size]})
		}
		at := whole.Log
		for _, piece := range whole.pieces() {
			if piece.Log != at {
				t.Fatalf("a piece follows %v, want %v", piece.Log, at)
			}
			size := 0
			for _, entry := range piece.Entries {
				at, size = position{at.Term + 1, at.Index + 1}, size+len(entry.Data)
				if entry.Term != at.Term {
					t.Fatalf("entry %v has term %d", at, entry.Term)
				}
			}
			if size > len(data) || piece.Commit != min(whole.Commit, at.Index) {
				t.Fatalf("a piece of %d bytes up to %v commits %d", size, at, piece.Commit)
			}
		}
		if sent := int(at.Index - whole.Log.Index); sent != len(whole.Entries) || len(whole.pieces()) == 0 {
			t.Fatalf("%d of %d entries are sent", sent, len(whole.Entries))
		}
	})
}
