package e2e

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// awaitRoster waits until each box lists just these nodes, given as "n1 alive, n2 failed".
func awaitRoster(t *testing.T, want string, boxes ...*lab.Box) {
	t.Helper()
	for _, box := range boxes {
		lab.Must(t, lab.Wait(fmt.Sprintf("%s to list %q", box, want), func() error {
			nodes, err := box.API().Nodes(t.Context())
			var entries []string
			for _, n := range nodes {
				entries = append(entries, n.Name+" "+string(n.State))
			}
			if got := strings.Join(entries, ", "); err == nil && got != want {
				return fmt.Errorf("it lists %q", got)
			}
			return err
		}))
	}
}

// awaitWholeFleet waits until every supervisor hears every managed node.
func awaitWholeFleet(t *testing.T, l *lab.Lab) {
	t.Helper()
	for _, box := range l.Supervisors {
		lab.Eventually(t, box.Name+" to hear every node", func() bool {
			nodes, err := box.API().Nodes(t.Context())
			lab.Must(t, err)
			return len(nodes) == len(l.Nodes) && !slices.ContainsFunc(nodes, func(n client.Node) bool {
				return n.State != client.NodeAlive || !slices.Contains(n.Reach, client.Reach{Supervisor: box.Name, Heard: true})
			})
		})
	}
}

// awaitOnChange waits until the node's last on_change was for this active's epoch.
func awaitOnChange(t *testing.T, node, active *lab.Box) {
	t.Helper()
	want := lab.HookCall{Hook: "on_change", Active: active.Name, Epoch: strconv.FormatUint(statusNow(t, active).Epoch, 10)}
	lab.Eventually(t, fmt.Sprintf("%v on %s", want, node), func() bool {
		calls, err := node.Hooks()
		lab.Must(t, err)
		return len(calls) > 0 && calls[len(calls)-1] == want
	})
}

func TestFollowersTurnToEachNewActive(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 2, RecordHooks: true})
	first, second := startReach(t, l)
	node := l.Nodes[0]
	awaitRoster(t, "n1 alive, n2 alive", l.Agents()...)
	awaitOnChange(t, node, first)
	wantNamed(t, "status", printedBy(t, node, "status"), "managed node", first.Name+", epoch")
	wantNamed(t, "nodes", printedBy(t, first, "nodes"), "n1", "n2", "LAST HEARD", "HEARD BY "+first.Name)

	printedBy(t, first, "switchover")
	awaitOnChange(t, node, second)
	settledRoles(t, l)

	lab.Must(t, second.Die())
	lab.Must(t, l.WaitActive(first))
	awaitOnChange(t, node, first)
	awaitRoster(t, "n1 alive, n2 alive", first, node, l.Nodes[1])
}

func TestNodeCannotCommandTheCluster(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1})
	active, standby := startReach(t, l)
	node := l.Nodes[0]
	for _, args := range [][]string{{"maintenance", "on"}, {"rig", standby.Name}, {"switchover"}, {"nodes", "forget", node.Name}} {
		wantRefusalNaming(t, node.CLI(args...), "supervisor")
	}
	if s := statusNow(t, active); s.Role != client.RoleActive || s.Rig != nil || len(s.Vetoes) > 0 {
		t.Errorf("the node changed something: %+v", s)
	}
}

func TestSecondNodeOfANameIsRefused(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 2})
	first, twin := l.Nodes[0], l.Nodes[1]
	lab.Must(t, twin.Configure("node: "+first.Name))
	lab.Must(t, l.Start(l.A, l.B, first))
	active, _ := settledRoles(t, l)
	awaitRoster(t, "n1 alive", active, first)

	lab.Must(t, twin.Start())

	awaitProblemNaming(t, twin, "refuses", "name")
	printedBy(t, twin, "status")
	awaitRoster(t, "n1 alive", active)
	lab.Must(t, first.Stop())
	awaitRoster(t, "n1 alive", twin)
	awaitNoProblems(t, twin)
}

func TestJunkOnTheNodesPortIsCountedAndMovesNothing(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1})
	active, _ := startReach(t, l)
	still := pinAddresses(t, l)

	lab.Must(t, l.Client.Do(func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "udp", net.JoinHostPort(active.Address(lab.Service), "7579"))
		if err != nil {
			return err
		}
		junk := []byte(strings.Repeat("not a node's beat ", 20))
		for n := 0; n < 30_000 && err == nil; n++ {
			_, err = conn.Write(junk[:1+n%len(junk)])
		}
		return errors.Join(err, conn.Close())
	}))

	awaitStatusOf(t, active, "counted drops", func(s client.Status) bool {
		return slices.ContainsFunc(s.Counters.DroppedPackets, func(d client.DropCount) bool {
			return strings.HasPrefix(d.Reason, "node_") && d.Count >= 100
		})
	})
	awaitWholeFleet(t, l)
	if !still() {
		t.Error("the role moved")
	}
}

func TestKnownNodesOutliveARestartUntilForgotten(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 2}, withHTTP)
	active, standby := startReach(t, l)
	kept, retired := l.Nodes[0], l.Nodes[1]
	awaitWholeFleet(t, l)

	lab.Must(t, retired.Kill())
	awaitRoster(t, "n1 alive, n2 failed", active, standby, kept)
	awaitProblemNaming(t, active, "managed nodes", retired.Name)
	awaitSeries(t, active, "regent_nodes{", `state="failed"`, " 1\n")
	lab.Must(t, active.WaitLog("no longer heard: "+retired.Name))
	wantNamed(t, "nodes", printedBy(t, standby, "nodes"), "FAILED")

	restart := func() {
		lab.Must(t, standby.Stop())
		lab.Must(t, active.Stop())
		lab.Must(t, l.Start(active, standby))
		active, standby = settledRoles(t, l)
	}
	restart()
	awaitRoster(t, "n1 alive, n2 failed", active, standby, kept)

	wantRefusalNaming(t, standby.CLI("nodes", "forget", "n9"), "n9")
	printedBy(t, standby, "nodes", "forget", retired.Name)
	awaitRoster(t, "n1 alive", active, standby, kept)
	restart()
	awaitRoster(t, "n1 alive", active, standby, kept)
	awaitNoProblems(t, active, standby, kept)
}

func TestFollowerIgnoresAnOlderEpoch(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 1, RecordHooks: true})
	old, successor := startReach(t, l)
	node := l.Nodes[0]
	lab.Must(t, old.BlackHole())
	awaitStatusOf(t, successor, "the role", func(s client.Status) bool { return s.Role == client.RoleActive })
	awaitOnChange(t, node, successor)
	epoch := statusNow(t, successor).Epoch

	// The old active has heard nothing of all that, and is now the only one in reach.
	lab.Must(t, successor.Die())
	lab.Must(t, old.Restore())
	ignores := func() {
		awaitEntryOf(t, node, old, "to be in reach", func(s client.Supervisor) bool { return s.Reachable })
		lab.Consistently(t, time.Second, "the node keeps to the later epoch", func() bool {
			s := statusNow(t, node)
			return s.Active == successor.Name && s.Epoch == epoch
		})
		if s := statusNow(t, old); s.Role != client.RoleActive || s.Epoch >= epoch {
			t.Fatalf("%s is %s in epoch %d, so it tempts nobody", old, s.Role, s.Epoch)
		}
		calls, err := node.Hooks()
		lab.Must(t, err)
		if last := calls[len(calls)-1]; last.Active != successor.Name {
			t.Fatalf("the last hook was %v", last)
		}
	}
	ignores()
	printedBy(t, node, "status")
	lab.Must(t, node.Kill())
	lab.Must(t, node.Start())
	ignores()
}

func TestFollowerKeepsItsStateThroughAnOutageOfAll(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Nodes: 2, RecordHooks: true})
	active, standby := startReach(t, l)
	node, documents := l.Nodes[0], documentSet{"frr.conf": "router bgp 64512\n"}
	documents.putAll(t, active)
	documents.awaitOn(t, node)
	awaitRoster(t, "n1 alive, n2 alive", node)
	before, pid := statusNow(t, node), node.PID()

	lab.Must(t, standby.Die())
	lab.Must(t, active.Die())
	after := awaitStatusOf(t, node, "no supervisor in reach", func(s client.Status) bool {
		return !slices.ContainsFunc(s.Supervisors, func(s client.Supervisor) bool { return s.Reachable })
	})
	if after.Active != before.Active || after.Epoch != before.Epoch || len(after.Problems) == 0 {
		t.Errorf("the node went from %+v to %+v", before, after)
	}
	awaitRoster(t, "n1 alive, n2 alive", node)
	documents.awaitOn(t, node)
	printedBy(t, node, "status")

	lab.Must(t, standby.Revive())
	lab.Must(t, active.Revive())
	active, _ = settledRoles(t, l)
	awaitWholeFleet(t, l)
	awaitOnChange(t, node, active)
	if node.PID() != pid {
		t.Error("the follower did not last")
	}
}
