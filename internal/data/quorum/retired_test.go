package quorum

import (
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// A member with a Machine for the retired topic stands for the first release.
func TestTheRetiredTopicIsCommittedAndDropped(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.tuning, c.topic = shortLog, retired
	c.begin()
	c.propose("a", numbered("stored", 10)...)
	c.stop(c.listed...)

	c.topic = Documents
	c.start("a", "b")
	c.propose("a", numbered("document", 20)...) // w will need a snapshot.
	c.topic = retired
	c.start("w")
	c.propose("w", numbered("mixed", 10)...)
	for _, name := range c.listed {
		lab.Must(t, lab.Wait("a barrier", func() error { return c.up[name].Barrier(t.Context()) }))
	}
	for _, name := range []string{"a", "b"} {
		if held, documents := c.up[name].machines.unknownTopics(), c.up[name].recorder.read(); len(held) > 0 || len(documents) != 20 {
			t.Errorf("%s holds the unknown topics %q, and the documents %q", name, held, documents)
		}
	}
}
