package quorum

import (
	"bytes"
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

func TestAFullDiskTakesOnlyItsMemberOut(t *testing.T) {
	t.Parallel()
	for _, leader := range []string{"a", "b"} {
		t.Run("while "+leader+" leads", func(t *testing.T) {
			c := newCluster(t, "a", "b", "w")
			c.disks["a"] = testbed.SmallDisk(t, 16<<20)
			c.begin()
			c.leadWith(leader)
			free := testbed.Fill(t, c.disks["a"])
			large := strings.Repeat("x", 256<<10)
			c.propose("b", large)
			c.awaitProblem("a", "no space left")
			c.restart("a")
			c.awaitProblem("a", "no space left")
			c.propose("w", "third")
			free()
			c.agree("first", large, "third")
			lab.Eventually(t, "the problem to pass", func() bool { return len(c.up["a"].Problems()) == 0 })
		})
	}
}

func TestADiskThatIsFullFromTheStart(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.disks["a"] = testbed.SmallDisk(t, 16<<20)
	free := testbed.Fill(t, c.disks["a"])
	c.start(c.listed...)
	c.awaitProblem("a", "no space left")
	c.propose("b", "first") // Although a, the first by name, cannot found the group.
	c.awaitProblem("b", "without a, which cannot use its disk")
	free()
	c.agree("first")
}

func TestAStalledLeaderGivesWay(t *testing.T) {
	c := running(t)
	name := c.settle(c.listed...)
	stalled := c.up[name]
	stalled.recorder.disk.Lock()
	resume := sync.OnceFunc(stalled.recorder.disk.Unlock)
	defer resume()
	c.propose(c.but(name)[0], "second")
	c.awaitProblem(name, "does not answer")
	if s := stalled.Status(); s.Joined || s.Leader != "" {
		t.Errorf("%+v", s)
	}
	c.propose(c.but(name)[1], "third")
	resume()
	c.agree("first", "second", "third")
}

func TestAStalledMemberStops(t *testing.T) {
	c := running(t)
	name := c.but(c.settle(c.listed...))[0]
	stalled := c.up[name]
	stalled.recorder.disk.Lock()
	defer stalled.recorder.disk.Unlock()
	c.propose(c.but(name)[0], "second")
	c.awaitProblem(name, "does not answer")
	c.stop(name)
	if err := stalled.Barrier(context.Background()); !errors.Is(err, ErrNoMajority) {
		t.Errorf("a barrier after the stop: %v", err)
	}
}

func TestDamageIsSetAsideAndTheLogFetched(t *testing.T) {
	t.Parallel()
	const database = "log-*/" + databaseName
	for name, harm := range map[string]func(c *cluster){
		"entry":          func(c *cluster) { testbed.Spoil(c.t, c.file("a", database), "marker") },
		"snapshot":       func(c *cluster) { testbed.Spoil(c.t, c.file("a", "log-*/snapshots/*/state.bin"), "first") },
		"cut database":   func(c *cluster) { lab.Must(c.t, os.Truncate(c.file("a", database), 8192)) },
		"empty database": func(c *cluster) { lab.Must(c.t, os.Truncate(c.file("a", database), 0)) },
		"no database":    func(c *cluster) { lab.Must(c.t, os.Remove(c.file("a", database))) },
		"record":         func(c *cluster) { lab.Must(c.t, os.Truncate(c.file("a", recordName), 10)) },
		"copy of b": func(c *cluster) {
			c.stop("b")
			c.wipe("a")
			lab.Must(c.t, os.CopyFS(c.dir("a"), os.DirFS(c.dir("b"))))
			c.start("b")
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, "a", "b", "w")
			c.tuning = shortLog
			c.start(c.listed...)
			c.settle(c.listed...)
			want := append(append([]string{"first"}, numbered("n", 7)...), "marker")
			c.propose("a", want...)
			lab.Eventually(t, "a snapshot", func() bool { return !c.up["a"].running.Load().store.index.outgrown(shortLog.snapshotAfter) })
			c.stop("a")
			harm(c)
			c.start("a")
			c.awaitProblem("a", "it is kept in "+filepath.Join(c.dir("a"), asidePrefix))
			c.agree(want...)
		})
	}
}

func TestOpenRefusesWhatWaitingDoesNotMend(t *testing.T) {
	c := running(t)
	if _, err := c.open("a", c.up["a"].mux, nil); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("a directory in use: %v", err)
	}
	mux := c.up["a"].mux
	c.stop("a")
	lab.Must(t, os.WriteFile(c.file("a", recordName), []byte(`{"format": 2, "group": []}`), 0o600))
	if _, err := c.open("a", mux, nil); !errors.Is(err, errNewer) {
		t.Errorf("a newer format: %v", err)
	}
	if _, err := c.open("z", mux, nil); err == nil {
		t.Error("a member that is not listed was accepted")
	}
}

func TestASnapshotThatDoesNotFitIsRemoved(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.tuning, c.disks["w"] = shortLog, testbed.SmallDisk(t, 16<<20)
	c.begin()
	c.stop("w")
	want := append([]string{"first"}, numbered(strings.Repeat("x", 256<<10), 24)...)
	c.propose("a", want[1:]...)
	// What is left passes the probe, and is less than the snapshot.
	ballast := filepath.Join(c.disks["w"], "ballast")
	lab.Must(t, os.WriteFile(ballast, make([]byte, 13<<20), 0o600))
	c.start("w")
	c.awaitProblem("w", "no space left")
	lab.Eventually(t, "the unfinished snapshot to go", func() bool {
		unfinished, err := filepath.Glob(filepath.Join(c.dir("w"), "log-*/snapshots/*.tmp"))
		return err == nil && len(unfinished) == 0
	})
	lab.Must(t, os.Remove(ballast))
	c.agree(want...)
}

func TestASnapshotOfANewerFormatIsRefused(t *testing.T) {
	var snapshot bytes.Buffer
	lab.Must(t, writeFrame(&snapshot, snapshotHead{Format: snapshotFormat + 1}))
	if err := newMachines(nil).restore(&snapshot); !errors.Is(err, errNewer) {
		t.Error(err)
	}
}
