package e2e

import (
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

func TestOperatorChoosesBetweenTwoRecoveredQuorums(t *testing.T) {
	s := play(t, lab.Options{Witness: true})
	s.commits(s.B)
	kept, displaced := documentSet{}, documentSet{}
	s.must(s.Witness.Die())
	s.must(s.B.Die())
	s.complains(s.A, "regent recover")
	s.run(s.A, "recover", "--force")
	s.must(s.WaitActive(s.A))
	displaced.put(t, s.A, "origin", "a")

	s.must(s.A.Die())
	s.must(s.B.Revive())
	s.complains(s.B, "regent recover")
	s.run(s.B, "recover", "--force")
	s.must(s.WaitActive(s.B))
	kept.put(t, s.B, "origin", "b")

	s.must(s.A.Revive())
	s.complains(s.B, "two quorums")
	s.settles(s.B)
	s.mentions(s.run(s.B, "recover", "--force"), "is kept")
	s.commits(s.B)
	kept.put(t, s.B, "probe", "x")
	kept.awaitOn(t, s.A, s.B)
	if files := stateFiles(t, s.A, "set-aside-*.jsonl"); len(files) != 1 {
		t.Errorf("a's own write is set aside in %q", files)
	}
}
