package quorum

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

// recoverOn repeats Recover as the agent does, and expects to end in a generation.
func (c *cluster) recoverOn(name string, generation uint64) {
	c.t.Helper()
	lab.Must(c.t, lab.Wait("a recovery on "+name, func() error { return c.up[name].Recover(c.t.Context()) }))
	c.expectGeneration(name, generation)
}

func (c *cluster) expectGeneration(name string, want uint64) {
	c.t.Helper()
	if rec, err := directory(c.dir(name)).read(); err != nil || rec.Group.Generation != want {
		c.t.Fatalf("%s is in generation %d, not %d (%v)", name, rec.Group.Generation, want, err)
	}
}

func (c *cluster) awaitJoined(names ...string) {
	c.t.Helper()
	for _, name := range names {
		lab.Eventually(c.t, name+" to read its log", func() bool { return c.up[name].Status().Joined })
	}
}

func (c *cluster) expectRefusal(name string) {
	c.t.Helper()
	for _, err := range []error{c.up[name].CheckRecovery(c.t.Context()), c.up[name].Recover(c.t.Context())} {
		if !errors.Is(err, ErrRefused) {
			c.t.Fatalf("%s was not refused: %v", name, err)
		}
	}
}

func TestRecoverIsIdempotent(t *testing.T) {
	c := running(t)
	c.stop("b", "w")
	lab.Must(t, c.up["a"].CheckRecovery(t.Context()))
	c.expectGeneration("a", 0)
	c.recoverOn("a", 1)
	c.restart("a") // The next call comes before raft has a leader.
	c.recoverOn("a", 1)

	c.start("b")
	c.settle("a", "b")
	c.up["a"].Avoid("a")
	lab.Eventually(t, "b to lead", func() bool { return c.up["a"].Status().Leader == "b" })
	c.recoverOn("a", 1)
	c.restart("a")
	c.recoverOn("a", 1)
	if err := c.up["a"].CheckRecovery(t.Context()); !errors.Is(err, ErrRefused) {
		t.Errorf("a new recovery of a quorum that works: %v", err)
	}
	c.expectRefusal("b")

	c.stop("b") // The majority is lost a second time.
	c.recoverOn("a", 2)
	c.propose("a", "second")
	c.agree("first", "second")
}

func TestRecoverIsRefusedOnceTheMajorityIsBack(t *testing.T) {
	c := running(t)
	c.stop("b", "w")
	c.restart("a")
	lab.Must(t, c.up["a"].CheckRecovery(t.Context()))
	c.start("w")
	c.awaitJoined("w") // There is no raft leader yet.
	c.expectRefusal("a")
	c.propose("a", "second")
	c.expectGeneration("a", 0)
}

func TestRecoverDoesNotBeginForACallerThatGaveUp(t *testing.T) {
	c := running(t)
	c.stop("b", "w")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := c.up["a"].Recover(ctx); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	lab.Must(t, c.up["a"].CheckRecovery(t.Context())) // It queues behind that call.
	c.expectGeneration("a", 0)
}

// Each case is what a crash leaves, put together from the files before and after a real recovery.
func TestRecoverAfterACrashAtEachStep(t *testing.T) {
	t.Parallel()
	for name, crash := range map[string]struct {
		switched bool     // the new record is in place
		missing  []string // of the store that the record does not name
		draft    bool
	}{
		"empty new store":        {missing: []string{databaseName, "snapshots"}},
		"no snapshot yet":        {missing: []string{"snapshots"}},
		"new store complete":     {},
		"record drafted":         {draft: true},
		"record replaced":        {switched: true},
		"old store half removed": {switched: true, missing: []string{databaseName}},
	} {
		t.Run(name, func(t *testing.T) {
			c := running(t)
			c.stop(c.listed...)
			before, after := t.TempDir(), t.TempDir()
			lab.Must(t, os.CopyFS(before, os.DirFS(c.dir("a"))))
			c.start("a")
			c.recoverOn("a", 1)
			c.stop("a")
			lab.Must(t, os.CopyFS(after, os.DirFS(c.dir("a"))))

			named, other, generation := before, after, uint64(0)
			if crash.switched {
				named, other, generation = after, before, 1
			}
			c.wipe("a")
			lab.Must(t, os.CopyFS(c.dir("a"), os.DirFS(named)))
			rec, err := directory(other).read()
			lab.Must(t, err)
			stray := filepath.Join(c.dir("a"), rec.Store)
			lab.Must(t, os.Rename(filepath.Join(other, rec.Store), stray))
			for _, file := range crash.missing {
				lab.Must(t, os.RemoveAll(filepath.Join(stray, file)))
			}
			if crash.draft {
				lab.Must(t, os.Rename(filepath.Join(other, recordName), filepath.Join(c.dir("a"), recordName+".new")))
			}

			c.start("a")
			c.awaitJoined("a")
			c.expectGeneration("a", generation)
			c.recoverOn("a", 1)
			c.propose("a", "second")
			c.agree("first", "second")
		})
	}
}

func TestARecoveryThatCannotWriteChangesNothing(t *testing.T) {
	t.Parallel()
	leave := func(room int64) func(*cluster) func() {
		return func(c *cluster) func() {
			spare := filepath.Join(c.disks["a"], "spare")
			lab.Must(c.t, os.WriteFile(spare, make([]byte, room), 0o600))
			defer func() { lab.Must(c.t, os.Remove(spare)) }()
			return testbed.Fill(c.t, c.disks["a"])
		}
	}
	for name, obstruct := range map[string]func(*cluster) (mend func()){
		"database": leave(0),
		"snapshot": leave(256 << 10),
		"record": func(c *cluster) func() {
			draft := filepath.Join(c.dir("a"), recordName+".new")
			lab.Must(c.t, os.Mkdir(draft, 0o700))
			return func() { lab.Must(c.t, os.Remove(draft)) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, "a", "b", "w")
			c.disks["a"] = testbed.SmallDisk(t, 16<<20)
			c.begin()
			large := strings.Repeat("x", 512<<10)
			c.propose("a", large)
			c.stop("b", "w")
			mend := obstruct(c)
			if err := c.up["a"].Recover(t.Context()); err == nil || errors.Is(err, ErrRefused) {
				t.Fatalf("a recovery that cannot write: %v", err)
			}
			c.expectGeneration("a", 0)
			c.file("a", storePrefix+"*") // Retries must not fill the disk with unfinished stores.
			mend()
			c.recoverOn("a", 1)
			c.agree("first", large)
		})
	}
}

func TestTwoRecoveriesAtOnceWaitForTheOperatorsChoice(t *testing.T) {
	c := running(t)
	c.stop("w")
	c.net.Cut(c.up["a"].mux)
	var both sync.WaitGroup
	for _, name := range []string{"a", "b"} {
		both.Go(func() {
			if err := c.up[name].Recover(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	both.Wait()
	c.propose("a", "on a")
	c.propose("b", "on b")
	c.net.Heal(c.up["a"].mux)
	c.restart("a")
	for _, name := range []string{"a", "b"} {
		c.awaitProblem(name, "two quorums")
		if !c.up[name].Status().Split {
			t.Errorf("the status of %s shows no split", name)
		}
		c.recoverOn(name, 1) // Repeating a recovery is no choice.
	}

	lab.Must(t, c.up["b"].Supersede(t.Context()))
	c.settle("a", "b")
	c.agree("first", "on b")
	c.file("a", asidePrefix+"*/log-*/"+databaseName)
	c.expectRefusal("a")
	if err := c.up["a"].Supersede(t.Context()); !errors.Is(err, ErrRefused) {
		t.Errorf("superseding without a rival: %v", err)
	}
}

func TestRecoverAfterTheMajorityIsLost(t *testing.T) {
	c := running(t)
	if err := c.up["a"].Recover(t.Context()); !errors.Is(err, ErrRefused) {
		t.Fatalf("recovering a quorum that works: %v", err)
	}
	c.stop("a")
	c.propose("b", "without a")
	c.stop("b", "w")
	c.wipe("w")
	c.start("a") // It has applied nothing since this start.
	lab.Must(t, c.up["a"].Recover(t.Context()))
	c.propose("a", "recovered")
	c.agree("first", "recovered")
	lab.Must(t, c.up["a"].Recover(t.Context()))
	if s := c.up["a"].Status(); s.Generation != 1 || s.Majority != 1 {
		t.Errorf("%+v", s)
	}

	c.start("b", "w")
	c.settle(c.listed...)
	c.agree("first", "recovered")
	c.file("b", asidePrefix+"*/log-*/"+databaseName)
	c.stop("a")
	c.propose("b", "after")
	c.agree("first", "recovered", "after")
}

func TestRecoverIsRefusedBesideANewerLog(t *testing.T) {
	c := newCluster(t, "a", "b", "c", "w", "x")
	c.begin()
	c.stop("a")
	c.propose("b", "second")
	c.stop("c", "w", "x")
	c.restart("b")
	c.start("a")
	lab.Eventually(t, "b to read its log", func() bool { return c.up["b"].Status().Joined })
	if err := c.up["a"].Recover(t.Context()); !errors.Is(err, ErrRefused) {
		t.Fatalf("recovering on the older log: %v", err)
	}
	lab.Must(t, c.up["b"].Recover(t.Context()))
	c.agree("first", "second")
}

func TestAnOperatorChoosesBetweenTwoQuorums(t *testing.T) {
	c := running(t)
	c.stop(c.listed...)
	c.wipe("a")
	c.wipe("w")
	c.start("a", "w")
	c.propose("a", "founded anew")
	c.start("b")
	c.awaitProblem("a", "two quorums")
	c.awaitProblem("b", "two quorums")
	lab.Must(t, c.up["b"].Recover(t.Context()))
	c.settle(c.listed...)
	c.agree("first")
}
