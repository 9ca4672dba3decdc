package quorum

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

func TestAnyMemberProposesAndGetsItsAnswer(t *testing.T) {
	c := running(t)
	for i, name := range c.listed {
		answer, err := c.up[name].Propose(t.Context(), Documents, []byte(name))
		if want := strconv.Itoa(i + 2); err != nil || string(answer) != want {
			t.Fatalf("on %s: %q, %v; want %s", name, answer, err, want)
		}
		for reader, m := range c.up {
			lab.Must(t, m.Barrier(t.Context()))
			if got := m.recorder.read(); got[len(got)-1] != name {
				t.Fatalf("after a barrier %s has %q, without %q", reader, got, name)
			}
		}
	}
	if s := c.up["w"].Status(); s.Majority != 2 || len(c.up["w"].Problems()) > 0 {
		t.Errorf("%+v, %q", s, c.up["w"].Problems())
	}
	c.restart(c.listed...)
	c.agree("first", "a", "b", "w")
}

func TestLimitsOfAProposal(t *testing.T) {
	c := running(t)
	follower := c.but(c.settle(c.listed...))[0]
	largest := strings.Repeat("x", MaxPayload)
	if _, err := c.up[follower].Propose(t.Context(), Documents, []byte(largest+"x")); !errors.Is(err, ErrTooLarge) {
		t.Errorf("one byte too many: %v", err)
	}
	if _, err := c.up[follower].Propose(t.Context(), "other", nil); err == nil {
		t.Error("a topic without a machine was accepted")
	}
	c.propose(follower, largest, "")
	c.agree("first", largest, "")
}

func TestAMinorityCommitsAndReadsNothing(t *testing.T) {
	c := running(t)
	old := c.settle(c.listed...)
	c.net.Cut(c.up[old].mux)
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	var asking sync.WaitGroup
	asking.Go(func() {
		if err := c.up[old].Barrier(ctx); !errors.Is(err, ErrNoMajority) {
			t.Errorf("a barrier on a leader that is cut off: %v", err)
		}
	})
	if _, err := c.up[old].Propose(ctx, Documents, []byte("minority")); !errors.Is(err, ErrUnknown) && !errors.Is(err, ErrNoMajority) {
		t.Errorf("a proposal on a leader that is cut off: %v", err)
	}
	asking.Wait()
	c.propose(c.but(old)[0], "majority")
	c.awaitProblem(old, "no majority without "+list(c.but(old)))
	c.net.Heal(c.up[old].mux)
	c.agree("first", "majority")
}

func TestProposalsTakeEffectOnceWhileLeadersChange(t *testing.T) {
	c := running(t)
	var (
		mu        sync.Mutex
		outcomes  = map[string]error{"first": nil}
		proposers sync.WaitGroup
	)
	calm, stop := context.WithCancel(t.Context())
	defer proposers.Wait()
	defer stop()
	for name, m := range c.up {
		proposers.Go(func() {
			for i := 0; pauseUntil(calm, 20*time.Millisecond, nil); i++ {
				payload := fmt.Sprint(name, i)
				_, err := m.Propose(t.Context(), Documents, []byte(payload))
				mu.Lock()
				outcomes[payload] = err
				mu.Unlock()
			}
		})
	}
	for range 2 {
		old := c.settle(c.listed...)
		c.net.Cut(c.up[old].mux)
		lab.Eventually(t, "another leader", func() bool {
			return slices.Contains(c.but(old), c.up[c.but(old)[0]].Status().Leader)
		})
		c.net.Heal(c.up[old].mux)
		c.leadWith(old)
	}
	stop()
	proposers.Wait()
	lab.Must(t, lab.Wait("a barrier", func() error { return c.up["a"].Barrier(t.Context()) }))
	entries := c.up["a"].recorder.read()
	c.agree(entries...)
	times := map[string]int{}
	for _, entry := range entries {
		times[entry]++
	}
	for _, payload := range slices.Sorted(maps.Keys(outcomes)) {
		err, n := outcomes[payload], times[payload]
		if n > 1 || err == nil && n == 0 || errors.Is(err, ErrNoMajority) && n > 0 {
			t.Errorf("%s was applied %d times, and its proposer was told: %v", payload, n, err)
		}
	}
}

func TestLeadershipLeavesTheAvoidedMember(t *testing.T) {
	c := running(t)
	for range 3 {
		active := c.settle(c.listed...)
		for _, m := range c.up {
			m.Avoid(active)
		}
		lab.Eventually(t, "the leadership to leave "+active, func() bool { return c.settle(c.listed...) != active })
	}
	c.propose("a", "second")
	c.agree("first", "second")
}

func TestAReturningMemberUnseatsNoLeader(t *testing.T) {
	c := running(t)
	leader := c.settle(c.listed...)
	away := c.up[c.but(leader)[0]]
	term := away.Status().Term
	c.net.Cut(away.mux)
	lab.Eventually(t, "it to miss its leader", func() bool { return away.Status().Leader == "" })
	lab.Consistently(t, 3*leaderTimeout, "its term stands", func() bool { return away.Status().Term == term })
	c.propose(leader, "second")
	c.awaitProblem(leader, "without "+away.self+", which does not answer")
	c.net.Heal(away.mux)
	c.agree("first", "second")
	lab.Eventually(t, "the problem to pass", func() bool { return len(c.up[leader].Problems()) == 0 })
}

func TestSnapshotsBoundTheLogAndServeTheAbsent(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.tuning = shortLog
	c.begin()
	c.stop("w")
	more := append(numbered("n", 30), strings.Repeat("x", 3*chunkSize))
	c.propose("a", more...)
	c.everywhere("a short log", func(m *member) error {
		if first, last := m.running.Load().store.index.span(); last-first > 12 {
			return fmt.Errorf("it spans %d to %d", first, last)
		}
		return nil
	})
	c.start("w")
	want := append([]string{"first"}, more...)
	c.agree(want...)
	if !c.up["w"].recorder.restored() {
		t.Error("w caught up without a snapshot")
	}
	c.propose("w", "last")
	c.restart(c.listed...)
	c.agree(append(want, "last")...)
}

func TestAnUnknownTopicIsKeptForOthers(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.tuning, c.topic = shortLog, "other"
	c.start("w")
	c.topic = Documents
	c.start("a", "b")
	c.settle(c.listed...)
	entries := numbered("n", 20)
	c.propose("a", entries...)
	c.awaitProblem("w", `entries about "documents"`)
	lab.Must(t, c.up["w"].Barrier(t.Context()))
	c.stop("a", "b")
	c.wipe("a")
	c.wipe("b")
	c.start("a", "b")
	lab.Eventually(t, "a to get the entries from w", func() bool { return slices.Equal(c.up["a"].recorder.read(), entries) })
}
