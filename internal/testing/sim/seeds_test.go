package sim

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	seeds = flag.Uint64("seeds", 3000, "how many seeds to run")
	seed  = flag.Uint64("seed", 0, "replay this seed, and print what happens")
)

// maxFailures stops a run that has plenty to report.
const maxFailures = 8

func TestSeeds(t *testing.T) {
	if *seed != 0 {
		if _, err := Run(*seed, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is tiny, and all garbage
	var next, failures, quorum, faults, moves atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for s := next.Add(1); s <= *seeds && failures.Load() < maxFailures; s = next.Add(1) {
				summary, err := Run(s, nil)
				if err != nil {
					failures.Add(1)
					t.Errorf("%v\nreplay: go test ./internal/testing/sim -run TestSeeds -seed %d", err, s)
				}
				if summary.Quorum {
					quorum.Add(1)
				}
				faults.Add(uint64(summary.Faults))
				moves.Add(uint64(summary.Moves))
			}
		})
	}
	workers.Wait()
	t.Logf("%d seeds, %d of them in quorum mode: %d faults, %d appointments", min(next.Load(), *seeds), quorum.Load(), faults.Load(), moves.Load())
	if !t.Failed() && moves.Load() < 2**seeds {
		t.Error("the faults hardly ever move the role, so they prove little")
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	for s := range uint64(30) {
		var first, second strings.Builder
		for _, transcript := range []*strings.Builder{&first, &second} {
			if _, err := Run(s, transcript); err != nil {
				t.Fatal(err)
			}
		}
		if first.Len() == 0 || first.String() != second.String() {
			t.Fatalf("seed %d ran in two ways:\n%s\n%s", s, &first, &second)
		}
	}
}
