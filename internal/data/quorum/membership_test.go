package quorum

import (
	"slices"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// A pair runs no raft, so its boxes enter one by one as each gets the new configuration.
func TestAWitnessIsAddedToAPairInAnyOrder(t *testing.T) {
	t.Parallel()
	for _, order := range [][]string{{"w", "b", "a"}, {"a", "w", "b"}, {"b", "a", "w"}} {
		t.Run(list(order), func(t *testing.T) {
			c := newCluster(t, "a", "b", "w")
			c.start(order[0])
			lab.Consistently(t, foundingWait+leaderTimeout, "one member alone founds nothing", func() bool {
				return !c.up[order[0]].Status().Joined
			})
			c.start(order[1])
			c.propose(order[1], "first")
			c.start(order[2])
			c.agree("first")
			c.stop(order[0])
			c.propose(order[2], "second")
			c.agree("first", "second")
		})
	}
}

func TestEachWipedMemberIsReplacedInTurn(t *testing.T) {
	c := running(t)
	want := []string{"first"}
	for _, name := range c.listed {
		c.stop(name)
		c.wipe(name)
		c.start(name)
		c.propose(name, name)
		want = append(want, name)
		c.agree(want...)
	}
}

func TestAWipedMemberDoesNotHelpAStaleOneToLead(t *testing.T) {
	c := running(t)
	c.stop("w")
	c.propose("a", "on a and b only")
	c.stop("a", "b")
	c.wipe("a")
	c.start("a", "w")
	c.awaitProblem("a", "cannot safely join before it hears from b")
	if s := c.up["w"].Status(); s.Leader != "" {
		t.Fatalf("w has a leader: %+v", s)
	}
	c.start("b")
	c.agree("first", "on a and b only")
}

func TestVotersFollowTheConfiguration(t *testing.T) {
	c := running(t)
	roll := func(listed ...string) {
		t.Helper()
		old := c.listed
		c.listed = listed
		for _, name := range listed {
			if slices.Contains(old, name) {
				c.stop(name)
			}
			c.start(name)
		}
		for _, name := range old {
			if !slices.Contains(listed, name) {
				c.stop(name)
			}
		}
		c.settle(listed...)
	}
	roll("a", "b", "c", "w", "x")
	c.propose("x", "five")
	if s := c.up["x"].Status(); s.Majority != 3 {
		t.Errorf("%+v", s)
	}
	roll("a", "c", "w", "x")
	roll("a", "c", "x")
	c.stop("a")
	c.propose("c", "three")
	c.agree("first", "five", "three")
}

func TestADeadWitnessIsReplacedByOneOfAnotherName(t *testing.T) {
	c := running(t)
	c.stop("w")
	c.listed = []string{"a", "b", "x"}
	c.start("x")
	c.restart("a")
	c.restart("b")
	c.settle("a", "b", "x")
	c.stop("a")
	c.propose("x", "second")
	c.agree("first", "second")
}
