package e2e

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

var (
	soakLength = flag.Duration("soak", 10*time.Second, "how long TestRandomFaults begins new rounds")
	soakSeed   = flag.Uint64("soak-seed", 0, "the seed of its faults; 0 draws one")
)

const blackHole = "in a black hole"

// A mishap is done to one box. Filters need no undo of their own.
type mishap struct {
	name        string
	cause, undo func(*lab.Box) error
}

// mishaps returns two sets, of which a round uses one. When all of a box's processes are killed or frozen,
// its address stays until the kernel ends it, and only the address check makes a successor wait that long.
// Faults that blind that check are therefore kept apart from those.
func mishaps(s *scene, random *rand.Rand) [2][]mishap {
	others := func(box *lab.Box) (rest []*lab.Box) {
		for _, member := range s.Members() {
			if member != box {
				rest = append(rest, member)
			}
		}
		return rest
	}
	someone := func(box *lab.Box) *lab.Box {
		rest := others(box)
		return rest[random.IntN(len(rest))]
	}
	// Amid faults a command may well be refused or time out, but it is never bad usage.
	order := func(args ...string) func(*lab.Box) error {
		return func(b *lab.Box) error {
			if result := b.CLI(args...); !slices.Contains([]int{0, 1, 3}, result.Exit) {
				return result.Err()
			}
			return nil
		}
	}
	common := []mishap{
		{"cut off from all", func(b *lab.Box) error { return s.Partition(b, others(b)...) }, nil},
		{"cut off from one", func(b *lab.Box) error { return s.Partition(b, someone(b)) }, nil},
		{"unheard by all", func(b *lab.Box) error { return s.Firewall(b, others(b)...) }, nil},
		{"unheard by one", func(b *lab.Box) error { return s.Firewall(b, someone(b)) }, nil},
		{"deaf to one", func(b *lab.Box) error { return s.Firewall(someone(b), b) }, nil},
		{"agent killed", (*lab.Box).Kill, (*lab.Box).Start},
		{"agent stopped", (*lab.Box).Stop, (*lab.Box).Start},
		{"agent frozen", (*lab.Box).Freeze, (*lab.Box).Thaw},
		{"box dead", (*lab.Box).Die, (*lab.Box).Start},
		{"told to switch over", order("switchover", "--timeout", "2s"), nil},
	}
	blinding := []mishap{
		{blackHole, func(b *lab.Box) error { return b.BlackHole() }, nil},
		{"cable pulled", func(b *lab.Box) error { return b.Pull(lab.Service) }, func(b *lab.Box) error { return b.Plug(lab.Service) }},
	}
	lingering := []mishap{
		{"all killed", (*lab.Box).KillAll, (*lab.Box).Start},
		{"all frozen", (*lab.Box).FreezeAll, (*lab.Box).Thaw},
	}
	return [...][]mishap{slices.Concat(common, blinding), slices.Concat(common, lingering)}
}

// hearEachOtherAgain waits for new heartbeats between all members. Until then a fault that was shorter than
// the timeout does not show in status, and its silence would run on into the next round.
func (s *scene) hearEachOtherAgain() {
	mended := time.Now()
	for _, box := range s.Members() {
		s.await(box, "new heartbeats from all", func(status client.Status) bool {
			// Half the time is left for the answer to have been on its way.
			fresh := func(p client.Path) bool { return p.LastHeard != nil && p.LastHeard.Duration() < time.Since(mended)/2 }
			stale := func(paths []client.Path) bool { return len(paths) > 0 && !slices.ContainsFunc(paths, fresh) }
			return !slices.ContainsFunc(status.Supervisors, func(m client.Supervisor) bool { return stale(m.Paths) }) &&
				!slices.ContainsFunc(status.Witnesses, func(m client.Witness) bool { return stale(m.Paths) })
		})
	}
}

// TestRandomFaults strikes a cluster in rounds. After each, one box is active and serves, and two
// have not held the address. The seed fixes the faults, though not how the boxes race.
func TestRandomFaults(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]lab.Options{"pair": {}, "witness": {Witness: true}, "three supervisors": {Supervisors: 3}} {
		t.Run(name, func(t *testing.T) {
			s := play(t, options)
			s.split = true // each round is judged
			seed := cmp.Or(*soakSeed, rand.Uint64())
			t.Logf("-soak-seed %d", seed)
			random := rand.New(rand.NewPCG(seed, 0))
			sets, counts, c := mishaps(s, random), map[string]int{}, s.ask("")
			rounds, epoch := 0, uint64(0)
			for end := time.Now().Add(*soakLength); time.Now().Before(end); rounds++ {
				began := time.Now()
				struck, story := strikeAndMend(s, random, sets[random.IntN(len(sets))])
				for _, name := range struck {
					counts[name]++
				}
				s.hearEachOtherAgain()
				active, err := s.WaitSettled()
				if err != nil {
					t.Fatalf("after %s%v", story, err)
				}
				before := epoch
				epoch = s.status(active).Epoch
				t.Logf("round %d: %sthen %s is active, epoch %d", rounds+1, story, active, epoch)
				if epoch < before {
					t.Fatalf("the epoch fell from %d", before)
				}
				// A pair has only the address check, which a black hole blinds. It also passes on both sides
				// of a partition if a second fault leaves the role vacant.
				mayOverlap := len(s.Members()) == 2 && (len(struck) > 1 || struck[0] == blackHole)
				if overlaps := s.record().Overlaps(began); len(overlaps) > 0 && !mayOverlap {
					t.Fatalf("two boxes held the address: %+v", overlaps)
				}
				s.must(lab.Wait("the holder to answer the client", func() error {
					holder, err := s.Settled()
					if err != nil {
						return err
					}
					return c.AnsweredBy(holder)
				}))
			}
			record := s.record()
			t.Logf("%d rounds in %v; the address was taken %d times, and had two holders %d times; faults: %v",
				rounds, *soakLength, (len(record.Moves)+1)/2, len(record.Overlaps(time.Time{})), counts)
		})
	}
}

// strikeAndMend does a mishap each to some of the boxes, lets each last a while, and undoes them all.
func strikeAndMend(s *scene, random *rand.Rand, kinds []mishap) (struck []string, story string) {
	members := s.Members()
	var undos []func() error
	for _, i := range random.Perm(len(members))[:1+random.IntN(len(members))] {
		box, kind, length := members[i], kinds[random.IntN(len(kinds))], time.Duration(random.Int64N(int64(aTimeout)))
		story += fmt.Sprintf("%s %s, %v; ", box, kind.name, length.Round(time.Millisecond))
		struck = append(struck, kind.name)
		s.must(kind.cause(box))
		if kind.undo != nil {
			undos = append(undos, func() error { return kind.undo(box) })
		}
		time.Sleep(length) // the fault's length, not a wait for anything
	}
	s.must(s.Restore())
	for _, undo := range undos {
		s.must(undo())
	}
	return struck, story
}
