package fleet_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/fleet/protocol"
)

func TestUnknownStaleAndRepeatedMessagesChangeNothing(t *testing.T) {
	c, a, _ := pair(t)
	old, p := c.puppet("n", 1), c.puppet("n", 2)
	old.register()
	if notice := p.register(); notice.Refusal != 0 {
		t.Fatalf("a new generation got refusal %d", notice.Refusal)
	}
	await(t, "nodes", "n:failed", a.states)

	old.heartbeat.Lost = "b"
	stranger := protocol.Heartbeat{Node: "stranger", Incarnation: 1, Seq: 1, Offer: p.heartbeat.Offer}
	newer := stranger.Seal(c.nodeKey())
	newer[0]++
	for _, test := range []struct {
		reason   string
		datagram []byte
	}{
		{"node_repeated", p.heartbeat.Seal(c.nodeKey())},
		{"node_stale", old.next()},
		{"node_forged", stranger.Seal(keys.NodeKeyFor(keys.Generate(), clusterName))},
		{"node_forged", stranger.Seal(keys.NodeKeyFor(c.key, "another"))},
		{"node_version", newer},
		{"node_malformed", []byte("hello")},
		{"node_malformed", make([]byte, 9000)},
		{"node_malformed", protocol.Heartbeat{Node: "two\nlines", Offer: p.heartbeat.Offer}.Seal(c.nodeKey())},
	} {
		before := a.dropped(test.reason)
		p.send(test.datagram)
		await(t, test.reason, before+1, func() uint64 { return a.dropped(test.reason) })
		if got := a.states(); got != "n:failed" || a.reports.Load() != 0 {
			t.Errorf("after %s: nodes %s, %d turns", test.reason, got, a.reports.Load())
		}
	}
}

func TestKnownNodesSurviveARestartAndOldBeatsDoNotReviveThem(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	a := c.supervisor("a")
	p := c.puppet("dead", 1)
	p.register()
	await(t, "nodes", "dead:failed", a.states)
	n := c.node("live")
	await(t, "reach", "1/2 [dead]", a.reach)
	a.stop()
	n.stop()

	a = c.start(c.config("a", a.dir))
	if got := a.reach() + " " + a.states(); got != "1/2 [dead] dead:failed live:stale" {
		t.Errorf("after the restart: %s", got)
	}
	if notice := p.ask(); notice.Offer == nil || !strings.HasPrefix(a.states(), "dead:failed") {
		t.Errorf("a beat for the earlier run was taken: %s", a.states())
	}
	await(t, "reach when the grace ends", "0/2 [dead live]", a.reach)
}

func TestStateFileThatIsDamagedOrNewer(t *testing.T) {
	t.Parallel()
	c, dir := newCluster(t), t.TempDir()
	path := filepath.Join(dir, "nodes.json")
	must(t, os.WriteFile(path, []byte(`{"format":2,"state":{"other":"shape"}}`), 0o600))
	if _, err := fleet.Listen(c.config("a", dir)); err == nil || !strings.Contains(err.Error(), "has format 2") {
		t.Errorf("a newer file: %v", err)
	}
	const damaged = `{"format":1,"state":[{"na`
	must(t, os.WriteFile(path, []byte(damaged), 0o600))
	a := c.start(c.config("a", dir))
	kept, err := os.ReadFile(path + ".damaged-1")
	if err != nil || string(kept) != damaged || !mentions(a.Problems(), path+".damaged-1") {
		t.Errorf("kept %q, %v; problems %q", kept, err, a.Problems())
	}
}

func TestFileThatCannotBeWrittenIsReportedAndNodesAreServed(t *testing.T) {
	c, a, _ := pair(t)
	obstacle := filepath.Join(a.dir, "nodes.json.new")
	must(t, os.Mkdir(obstacle, 0o700))
	await(t, "nodes", "n:alive", c.node("n").states)
	failing := func() bool { return mentions(a.Problems(), "Cannot save") }
	await(t, "problem", true, failing)
	must(t, os.Remove(obstacle))
	await(t, "problem", false, failing)
}

func TestVerifyMakesReachCurrent(t *testing.T) {
	c, _, b := pair(t)
	gone := c.node("gone")
	c.node("stays")
	await(t, "heard", true, func() bool {
		return len(b.Nodes()) == 2 && !slices.ContainsFunc(b.Nodes(), func(n client.Node) bool { return n.Age == nil || !n.Reach[len(n.Reach)-1].Heard })
	})
	gone.stop()
	must(t, b.Verify(t.Context()))
	if _, _, missing := b.Reach(); !slices.Contains(missing, "gone") {
		t.Errorf("missing %v", missing)
	}
	await(t, "reach after Verify", "1/2 [gone]", func() string {
		must(t, b.Verify(t.Context()))
		return b.reach()
	})
}

func TestReachMustWorkBothWays(t *testing.T) {
	c, a, _ := pair(t)
	p := c.puppet("n", 1)
	p.register()
	p.heartbeat.Hears, p.heartbeat.Misses = []string{"b"}, []string{"a"}
	p.ask()
	if got := a.states(); got != "n:failed" {
		t.Errorf("a node that gets no answers is %s", got)
	}
}

func TestHandoverIsPushedAndNodesAreStaleUntilTheyConfirm(t *testing.T) {
	c, a, _ := pair(t)
	p := c.puppet("n", 1)
	p.heartbeat.Epoch = 1
	p.register()
	epoch := uint64(1)
	await(t, "a poke", true, func() bool {
		p.ask()
		epoch++
		appoint("a", epoch, a)
		_, poked := p.await(time.Second, func(n protocol.Notice) bool { return n.Poke && n.View.Epoch == epoch })
		return poked
	})
	await(t, "unconfirmed", "n:stale", func() string { p.ask(); return a.states() })
	p.heartbeat.Epoch = epoch
	await(t, "confirmed", "n:alive", func() string { p.ask(); return a.states() })
}

func TestForgetReachesEverySupervisor(t *testing.T) {
	c, a, b := pair(t)
	n := c.node("n")
	c.puppet("x", 1).register() // b never hears these two
	c.puppet("y", 1).register()
	await(t, "nodes", "n:alive x:failed y:failed", b.states)
	await(t, "reach", "1/3 [x y]", b.reach)

	if _, err := b.Forget(t.Context(), "nobody"); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("an unknown node: %v", err)
	}
	pending, err := b.Forget(t.Context(), "x")
	if err != nil || len(pending) != 0 || len(a.Nodes()) != 2 {
		t.Errorf("pending %v, %v; a has %s", pending, err, a.states())
	}
	await(t, "nodes", "n:alive y:failed", n.states)

	b.stop()
	if pending, err = a.Forget(t.Context(), "y"); err != nil || !slices.Equal(pending, []string{"b"}) {
		t.Errorf("pending %v, %v", pending, err)
	}
	b = c.start(c.config("b", b.dir))
	await(t, "reach", "1/1 []", b.reach)

	c.node("x")
	await(t, "a forgotten node is back", "2/2 []", b.reach)
}

func TestOneNodesRateIsLimited(t *testing.T) {
	c, a, _ := pair(t)
	p := c.puppet("loud", 1)
	p.register()
	await(t, "refusal", true, func() bool {
		for range 4 * protocol.MaxRate {
			p.send(p.next())
		}
		_, told := p.await(time.Second, func(n protocol.Notice) bool { return n.Refusal == protocol.RefusedRate })
		return told
	})
	if notice := c.puppet("quiet", 1).register(); notice.Refusal != 0 || a.dropped("node_rate") == 0 {
		t.Errorf("the other node got refusal %d; %d dropped", notice.Refusal, a.dropped("node_rate"))
	}
}

func TestLimitOfNodes(t *testing.T) {
	c := newCluster(t)
	a := c.supervisor("a")
	appoint("a", 1, a)
	first := c.node("first")
	await(t, "nodes", "first:alive", a.states)
	p := c.puppet("", 1)
	p.heartbeat.Node = "offer"
	p.ask()
	name := func(i int) string { return fmt.Sprintf("%063d", i) }
	// Whole batches are sent again until taken, as the rate of registrations is limited.
	const batch = 100
	for from := 1; from < protocol.MaxNodes; from += batch {
		to := min(from+batch, protocol.MaxNodes)
		await(t, "known", to, func() int {
			for i := from; i < to; i++ {
				p.heartbeat.Node = name(i)
				p.send(p.next())
			}
			p.ask()
			counts := a.Counts()
			return counts.Alive + counts.Stale + counts.Failed
		})
	}
	await(t, "the whole roster", protocol.MaxNodes, func() int { return len(first.Nodes()) })
	b := c.supervisor("b")
	await(t, "the whole register", protocol.MaxNodes, func() int { return len(b.Nodes()) })

	extra := c.node("extra")
	await(t, "refusal", true, extra.complains("a refuses this node: it knows 5000 managed nodes"))
	await(t, "problem", true, func() bool { return mentions(a.Problems(), "refused at the limit of 5000") })
	await(t, "forgetting", true, func() bool { _, err := a.Forget(t.Context(), name(1)); return err == nil })
	await(t, "refusal", false, extra.complains("refuses"))
}
