package e2e

import (
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

const halfTheFleet = "required: [eth0, {name: fleet, nodes: 50%}]"

func TestNodesGroupMovesTheRoleToWhoReachesThem(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 3}, withHTTP, halfTheFleet)
	active, standby := startReach(t, l)
	awaitWholeFleet(t, l)
	still := pinAddresses(t, l)

	lab.Must(t, l.Partition(active, l.Nodes[0]))
	awaitRoster(t, "n1 failed, n2 alive, n3 alive", active)
	lab.Consistently(t, time.Second, "two of three nodes are enough", still)
	printedBy(t, standby, "nodes")

	lab.Must(t, l.Partition(active, l.Nodes[1]))

	wantNamed(t, "the election", awaitAppointment(t, l, standby, "required"), "fleet", "n1, n2")
	awaitRoster(t, "n1 alive, n2 alive, n3 alive", standby, l.Nodes[0])
	lab.Must(t, active.WaitLog("missing: n1, n2"))
	awaitSeries(t, standby, "regent_group_down_info", `group="fleet"`, "n1, n2")
	wantNamed(t, "status", printedBy(t, standby, "status"), "n1, n2")
	wantNamed(t, "explain", printedBy(t, standby, "explain"), "n1, n2")
	lab.Must(t, l.NeverTwoHolders())
}

func TestNodesLostByBothMoveNothing(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 3}, reachSettle, halfTheFleet)
	active, standby := startReach(t, l)
	awaitWholeFleet(t, l)
	still := pinAddresses(t, l)

	lab.Must(t, l.Nodes[0].BlackHole())
	lab.Must(t, l.Nodes[1].BlackHole())
	awaitProblemNaming(t, active, active.Name+": group fleet is down")
	awaitProblemNaming(t, active, standby.Name+": group fleet is down")
	lab.Consistently(t, reachCalm, "no address has moved", still) // and the nodes back off
	lab.Must(t, l.Restore())

	settledRoles(t, l)
	lab.Consistently(t, reachCalm, "no address has moved", still)
}

func TestConfirmNodesWaitsWhileANodeHasTheActive(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1}, "takeover: {confirm: nodes, address_check: false}")
	active, standby := startReach(t, l)
	awaitWholeFleet(t, l)
	still := pinAddresses(t, l)

	lab.Must(t, l.Partition(active, standby))
	awaitProblemNaming(t, standby, "takeover.confirm")
	lab.Consistently(t, 2*time.Second, "no address has moved", still)

	lab.Must(t, active.Die())
	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, l.NeverTwoHolders())
}

func TestOperatorOverridesConfirmNodes(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1}, "takeover: {confirm: nodes}")
	active, standby := startReach(t, l)
	lab.Must(t, l.Nodes[0].Stop())
	lab.Must(t, active.Die())
	awaitProblemNaming(t, standby, "takeover.confirm")

	printedBy(t, standby, "switchover", "--force")

	lab.Must(t, l.WaitActive(standby))
}

func TestConfirmNodesWaitsUntilANodeCanAsk(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1, RecordHooks: true}, "takeover: {confirm: nodes}")
	active, standby := startReach(t, l)
	awaitWholeFleet(t, l)

	lab.Must(t, l.Partition(standby, l.Nodes[0]))
	lab.Must(t, active.Die())
	still := pinAddresses(t, l)
	awaitProblemNaming(t, standby, "takeover.confirm")
	wantNamed(t, "explain", printedBy(t, standby, "explain"), "takeover.confirm")
	lab.Consistently(t, 2*time.Second, "the standby waits", still)

	lab.Must(t, l.Heal())
	lab.Must(t, l.WaitActive(standby))
	awaitOnChange(t, l.Nodes[0], standby)
}
