package e2e

import (
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

func TestNodeThatBootsAfterTheActiveDiedConfirms(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1}, "takeover: {confirm: nodes}")
	active, standby := startReach(t, l)
	node := l.Nodes[0]
	lab.Must(t, node.Stop())
	lab.Must(t, node.Wipe())
	lab.Must(t, active.Die())
	awaitProblemNaming(t, standby, "takeover.confirm")

	lab.Must(t, node.Start())

	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, l.NeverTwoHolders())
}
