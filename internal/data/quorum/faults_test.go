package quorum

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// A member that returns is often still catching up, by log or by snapshot, when the next fault comes.
func TestCommittedEntriesSurviveRandomFaults(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.tuning = shortLog
	c.begin()
	committed := []string{"first"}
	for round := range 6 {
		victim, fault := c.listed[rand.N(3)], []string{"cut", "stop", "wipe"}[rand.N(3)]
		t.Logf("round %d: %s %s", round, fault, victim)
		if fault == "cut" {
			c.net.Cut(c.up[victim].mux)
		} else {
			c.stop(victim)
		}
		for _, payload := range numbered(fmt.Sprint(round, "."), rand.N(12)) {
			_, err := c.up[c.but(victim)[rand.N(2)]].Propose(t.Context(), Documents, []byte(payload))
			if err == nil {
				committed = append(committed, payload)
			} else if !errors.Is(err, ErrUnknown) {
				t.Logf("%s: %v", payload, err)
			}
		}
		switch fault {
		case "cut":
			c.net.Heal(c.up[victim].mux)
		case "stop":
			c.start(victim)
		case "wipe":
			c.wipe(victim)
			c.start(victim)
			c.settle(c.listed...) // Until then a second fault would be one too many.
		}
	}
	lab.Must(t, lab.Wait("a barrier", func() error { return c.up["a"].Barrier(t.Context()) }))
	entries := c.up["a"].recorder.read()
	c.agree(entries...)
	if got := slices.DeleteFunc(entries, func(e string) bool { return !slices.Contains(committed, e) }); !slices.Equal(got, committed) {
		t.Errorf("of %q the log has %q", committed, got)
	}
}
