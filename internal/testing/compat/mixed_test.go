//go:build compat

package compat

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// inMixedClusters plays a test on clusters where a and n1 run the release, and b and n2 the present tree.
// It plays it twice in each, so that either one is the active at the start.
func inMixedClusters(t *testing.T, test func(c *cluster, active, standby *lab.Box)) {
	forEachRelease(t, func(t *testing.T, old release) {
		for name, witness := range map[string]*release{"pair": nil, "old witness": &old, "new witness": &present} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				c := newCluster(t, present, lab.Options{Witness: witness != nil, Nodes: 2, Family: lab.DualStack})
				c.install(old, c.A, c.Nodes[0])
				if witness != nil {
					c.install(*witness, c.Witness)
				}
				c.start()
				test(c, c.B, c.A)
				test(c, c.A, c.B)
			})
		}
	})
}

func TestMixedClusterFailsOver(t *testing.T) {
	pull := func(box *lab.Box) error { return box.Pull(lab.Service) }
	plug := func(box *lab.Box) error { return box.Plug(lab.Service) }
	faults := []struct {
		name        string
		cause, undo func(*lab.Box) error
		// reason is in the history only if the successor understood what the old active sent.
		reason string
	}{
		{"cable", pull, plug, "required"},
		{"kill", (*lab.Box).Kill, (*lab.Box).Start, "guard"},
		{"death", (*lab.Box).Die, (*lab.Box).Revive, ""},
	}
	// The number of faults is odd, so the second round gives each to the other release.
	inMixedClusters(t, func(c *cluster, active, standby *lab.Box) {
		for _, fault := range faults {
			c.t.Logf("%s on %s", fault.name, active)
			c.put(active, "before/"+fault.name, 100)
			c.hasDocuments(c.Agents()...)
			c.must(fault.cause(active))
			c.must(c.WaitActive(standby))
			history, err := standby.API().History(c.t.Context())
			c.must(err)
			if last := history[len(history)-1]; last.To != standby.Name || !strings.Contains(last.Reason, fault.reason) {
				c.t.Errorf("want %s elected with %q in the reason, got %+v", standby, fault.reason, last)
			}
			c.put(standby, "during/"+fault.name, 100)
			c.must(fault.undo(active))
			c.atRest(standby)
			active, standby = standby, active
		}
	})
}

func TestMixedClusterObeysOperators(t *testing.T) {
	inMixedClusters(t, func(c *cluster, active, standby *lab.Box) {
		// The reasons alone need more than one packet of 1,280 bytes.
		vetoes := map[string]string{}
		for i := range 12 {
			name, reason := fmt.Sprint("job-", i), randomText(150)
			c.run(active, "veto", "add", name, "--reason", reason)
			vetoes[name] = reason
		}
		c.hasVetoes(vetoes, c.Members()...)
		c.must(active.Pull(lab.Service))
		c.await(standby, "the active's lost link", func(s client.Status) bool {
			entry, _ := s.Supervisor(active.Name)
			return entry.Reachable && entry.RequiredUp == 0
		})
		c.still()
		c.must(active.Plug(lab.Service))
		c.settles(active)

		// A member that has lost its state gets all of them at once.
		c.must(standby.Stop())
		c.must(standby.Wipe())
		c.must(standby.Start())
		c.hasVetoes(vetoes, standby)
		for name := range vetoes {
			c.run(standby, "veto", "remove", name)
		}
		c.hasVetoes(nil, c.Members()...)
		c.atRest(active)

		c.put(active, "large", client.MaxDocumentSize)
		c.put(active, "removed", 100)
		c.run(active, "data", "rm", "removed")
		delete(c.written, "removed")

		c.run(active, "rig", standby.Name)
		c.settles(standby)
		c.await(standby, "the rig", func(s client.Status) bool { return s.Rig != nil && s.Rig.Node == standby.Name })
		c.run(standby, "rig", "--clear")
		c.await(active, "no rig", func(s client.Status) bool { return s.Rig == nil })
		c.makeActive(standby)
		c.atRest(standby)
	})
}

// makeActive switches over, unless the box is active already.
func (c *cluster) makeActive(box *lab.Box) {
	c.t.Helper()
	active, err := c.WaitSettled()
	c.must(err)
	if active != box {
		c.run(box, "switchover", box.Name)
	}
}

// hasVetoes waits until each box has exactly these vetoes, given as reasons by name.
func (c *cluster) hasVetoes(want map[string]string, boxes ...*lab.Box) {
	c.t.Helper()
	for _, box := range boxes {
		c.await(box, fmt.Sprintf("%d vetoes", len(want)), func(s client.Status) bool {
			got := map[string]string{}
			for _, veto := range s.Vetoes {
				got[veto.Name] = veto.Reason
			}
			return maps.Equal(got, want)
		})
	}
}

// The supervisors run one release, and the witness and the managed node the other.
func TestRaftSnapshotCrossesReleases(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		for _, pair := range [][2]release{{old, present}, {present, old}} {
			sender, receiver := pair[0], pair[1]
			t.Run("from "+sender.name, func(t *testing.T) {
				t.Parallel()
				c := newCluster(t, sender, lab.Options{Witness: true, Nodes: 1})
				c.install(receiver, c.Witness, c.Nodes[0])
				c.start()
				c.must(c.Witness.Stop())
				c.outgrowLog(c.B, c.A, c.B)
				c.hasRaftLeader(c.A)
				c.must(c.Witness.Start())
				c.hasSnapshot(c.Witness)
				c.atRest(c.B)

				// Without a, a write commits only if the witness's log goes on from the snapshot. The
				// active avoids being raft leader, so the witness leads.
				c.must(c.A.Stop())
				c.put(c.B, "without-a", 100)
				c.hasRaftLeader(c.Witness)
				c.put(c.B, "led-by-the-witness", client.MaxDocumentSize)
				c.must(c.A.Start())
				c.atRest(c.B)
			})
		}
	})
}

func (c *cluster) hasRaftLeader(leader *lab.Box) {
	c.t.Helper()
	c.await(c.B, "the raft leader "+leader.Name, func(s client.Status) bool { return s.Quorum.Leader == leader.Name })
}
