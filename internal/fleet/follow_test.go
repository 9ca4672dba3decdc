package fleet_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet"
)

// pair starts a, active in epoch 1, and b.
func pair(t *testing.T) (c *cluster, a, b *supervisor) {
	t.Parallel()
	c = newCluster(t)
	a, b = c.supervisor("a"), c.supervisor("b")
	appoint("a", 1, a, b)
	return c, a, b
}

func (n *node) holds(key string, value []byte) func() bool {
	return func() bool {
		document, err := n.store.Get(key)
		return err == nil && bytes.Equal(document.Value, value)
	}
}

func (s *supervisor) put(t testing.TB, self string, epoch uint64, key string, value []byte) {
	_, err := s.store.Put(epoch, key, value)
	must(t, err)
	appoint(self, epoch, s)
}

func TestEveryoneLearnsWhichNodesLive(t *testing.T) {
	c, a, b := pair(t)
	n1, n2 := c.node("n1"), c.node("n2")
	for _, view := range []func() string{a.states, b.states, n1.states, n2.states} {
		await(t, "nodes", "n1:alive n2:alive", view)
	}
	for _, s := range []*supervisor{a, b} {
		await(t, "reach per supervisor", "[{a true} {b true}] true", func() string {
			first := s.Nodes()[0]
			return fmt.Sprint(first.Reach, first.Age != nil)
		})
	}
	changes := a.changes.Load()
	n2.stop()
	for _, view := range []func() string{a.states, b.states, n1.states} {
		await(t, "nodes", "n1:alive n2:failed", view)
	}
	await(t, "reach", "1/2 [n2]", a.reach)
	await(t, "OnChange", true, func() bool { return a.changes.Load() > changes })
	await(t, "counts", client.NodeCounts{Alive: 1, Failed: 1}, a.Counts)
	await(t, "problem", true, func() bool { return mentions(a.Problems(), "1 of 2 managed nodes: n2") })

	c.nodeIn("n2", n2.dir, nil)
	await(t, "nodes", "n1:alive n2:alive", n1.states)
	if stale := a.dropped("node_stale"); stale != 0 {
		t.Errorf("the new generation was refused %d times", stale)
	}
}

func TestNodeObeysOnlyTheHighestEpochAlsoAfterARestart(t *testing.T) {
	c, a, b := pair(t)
	n := c.node("n")
	await(t, "following", "a/1", n.following)
	appoint("b", 2, b)
	await(t, "following", "b/2", n.following)

	b.stop()
	n.stop()
	a.put(t, "a", 1, "k", []byte("from the deposed"))
	n = c.nodeIn("n", n.dir, nil)
	await(t, "a is heard", true, n.complains("a says that it is active in epoch 1, and is ignored"))
	await(t, "b is lost", true, n.complains("b does not answer"))
	if got := n.following(); got != "b/2" || n.store.Usage().Documents != 0 {
		t.Errorf("follows %s with %d documents", got, n.store.Usage().Documents)
	}
}

func TestNodeTurnsToTheStandbyAndKeepsSayingSo(t *testing.T) {
	c, a, b := pair(t)
	n := c.node("n")
	await(t, "nodes", "n:alive", n.states)
	a.stop()
	before := b.reports.Load()
	await(t, "OnUnreachable repeats", true, func() bool { return b.reports.Load() >= before+3 })
	if got := b.unreachable.Load(); got != "a" {
		t.Errorf("turned from %v", got)
	}
	await(t, "reach", "[{a false} {b true}]", func() string { return fmt.Sprint(b.Nodes()[0].Reach) })
	appoint("b", 2, b)
	await(t, "following", "b/2", n.following)
	await(t, "nodes", "n:alive", b.states)
}

func TestNodeKeepsItsStateThroughAnOutageAndRegistersAgain(t *testing.T) {
	c, a, b := pair(t)
	a.put(t, "a", 1, "k", []byte("v"))
	n := c.node("n")
	await(t, "document", true, n.holds("k", []byte("v")))
	await(t, "nodes", "n:alive", n.states)
	a.stop()
	b.stop()
	await(t, "outage", true, n.complains("No supervisor answers"))
	if n.following() != "a/1" || n.states() != "n:alive" || !n.holds("k", []byte("v"))() {
		t.Errorf("lost state: following %s, nodes %s", n.following(), n.states())
	}
	a, b = c.start(c.config("a", a.dir)), c.supervisor("b")
	appoint("a", 2, a, b)
	await(t, "following", "a/2", n.following)
	await(t, "nodes", "n:alive", a.states)
	await(t, "problems", 0, func() int { return len(n.Status().Problems) })
}

func TestNodeThatLostItsDiskRegistersAgain(t *testing.T) {
	c, a, _ := pair(t)
	c.puppet("n", 40).register()
	await(t, "nodes", "n:failed", a.states)
	c.node("n")
	await(t, "nodes", "n:alive", a.states)
}

func TestSecondNodeOfOneNameIsTold(t *testing.T) {
	c, a, _ := pair(t)
	first := c.node("n")
	await(t, "nodes", "n:alive", a.states)
	second := c.node("n")
	const text = "another live node has the same name"
	await(t, "refusal", true, func() bool { return second.complains(text)() || first.complains(text)() })
}

func TestDocumentsReachNodes(t *testing.T) {
	c, a, _ := pair(t)
	large := bytes.Repeat([]byte{0, 0xff, '\r', '\n'}, documents.MaxValueBytes/4)
	a.put(t, "a", 1, "large", large)
	n := c.node("n")
	await(t, "first document", true, n.holds("large", large))
	a.put(t, "a", 1, "small", []byte("v"))
	await(t, "second document", true, n.holds("small", []byte("v")))

	for _, key := range []string{"large", "small"} {
		_, err := a.store.Delete(1, key)
		must(t, err)
	}
	appoint("a", 1, a)
	await(t, "an empty store", a.store.Summary(), n.store.Summary)

	newer := a.store.Summary()
	newer.Format++
	a.SetView(fleet.View{Active: "a", Epoch: 2, Data: newer})
	await(t, "paused sync", true, n.complains("the active has data format 2"))
	await(t, "following", "a/2", n.following)
}

func TestNodeKeepsNewerDocumentsThanTheActives(t *testing.T) {
	c, a, b := pair(t)
	a.put(t, "a", 1, "k", []byte("v"))
	n := c.node("n")
	await(t, "document", true, n.holds("k", []byte("v")))
	appoint("b", 2, a, b)
	await(t, "problem", true, n.complains("The active has older documents"))
	if !n.holds("k", []byte("v"))() {
		t.Error("the document is gone")
	}
}

func TestKeyRotationAndWithdrawal(t *testing.T) {
	c, a, b := pair(t)
	n := c.node("n")
	await(t, "nodes", "n:alive", n.states)
	fresh := keys.Generate()
	for _, s := range []*supervisor{a, b} {
		s.SetKeys(keys.Ring{fresh, c.key})
	}
	a.put(t, "a", 1, "k", []byte("both keys"))
	await(t, "document", true, n.holds("k", []byte("both keys")))

	a.SetKeys(keys.Ring{fresh})
	await(t, "nodes", "n:failed", a.states)
	must(t, n.SetKeys([]keys.NodeKey{keys.NodeKeyFor(fresh, clusterName)}))
	a.put(t, "a", 1, "k", []byte("new key"))
	await(t, "document", true, n.holds("k", []byte("new key")))
	await(t, "nodes", "n:alive", a.states)
}

func TestSupervisorOnAllAddressesAnswersFromTheOneAsked(t *testing.T) {
	for _, address := range []string{"127.0.7.7", "::1"} {
		t.Run(address, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t)
			c.members = c.members[:1]
			c.members[0].Addresses = []netip.Addr{netip.MustParseAddr(address)}
			cfg := c.config("a", t.TempDir())
			cfg.Bind = netip.Addr{}
			a := c.start(cfg)
			c.puppet("n", 1).register() // Its socket takes nothing from another address.
			await(t, "known", 1, func() int { return len(a.Nodes()) })
		})
	}
}

func TestNodeFindsTheAddressThatWorks(t *testing.T) {
	c, a, _ := pair(t)
	a.put(t, "a", 1, "k", []byte("v"))
	c.members = slices.Clone(c.members)
	c.members[0].Addresses = []netip.Addr{c.address("b").Addr().Next(), c.address("a").Addr()}
	await(t, "document", true, c.node("n").holds("k", []byte("v")))
}
