package replica

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/testing/lab"
)

// Faults follow each other without a wait for the copies to agree.
func TestNoAcknowledgedWriteVanishesUnderRandomFaults(t *testing.T) {
	t.Parallel()
	for _, raft := range []bool{false, true} {
		t.Run(fmt.Sprint("raft ", raft), func(t *testing.T) {
			c, rounds := newCluster(t, "a", "b", "c"), 40
			if c.raft = raft; raft {
				rounds = 5
			}
			c.begin()
			var keys []string
			epoch := uint64(1)
			writeOn := func(name string, told ...string) {
				epoch++
				c.appoint(name, epoch, told...)
				for range 1 + rand.N(3) {
					key := fmt.Sprintf("%s-%d-%d.", name, epoch, len(keys))
					if _, err := c.up[name].Put(t.Context(), key, nil); err == nil {
						keys = append(keys, key)
					} else if !errors.Is(err, ErrNotReady) && !errors.Is(err, ErrUnknown) {
						t.Fatal(err)
					}
				}
			}
			c.put("a", "first", "")
			for range rounds {
				order := rand.Perm(3)
				victim, x, y := c.names[order[0]], c.names[order[1]], c.names[order[2]]
				split := rand.N(2) == 0
				t.Logf("epoch %d: %s is away (split: %v), %s leads", epoch, victim, split, x)
				if split {
					c.cut(victim)
					writeOn(x, x, y)
					if !raft {
						writeOn(victim, victim)
					}
					c.heal(victim)
				} else {
					c.stop(victim)
					writeOn(x, x, y)
					c.start(victim)
				}
				writeOn(c.names[rand.N(3)], c.names...)
			}
			lab.Eventually(t, "one summary", func() bool {
				return c.up["a"].Summary() == c.up["b"].Summary() && c.up["a"].Summary() == c.up["c"].Summary()
			})
			aside := c.setAside("a") + c.setAside("b") + c.setAside("c")
			for _, key := range keys {
				if _, err := c.up["a"].store.Get(key); errors.Is(err, documents.ErrNotFound) && !strings.Contains(aside, key) {
					t.Errorf("%s is neither stored nor set aside", key)
				}
			}
			if raft {
				c.expectNothingSetAside()
			}
			if len(keys) < rounds {
				t.Errorf("only %d writes were acknowledged", len(keys))
			}
		})
	}
}
