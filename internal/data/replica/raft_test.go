package replica

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/frame"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func newQuorum(t testing.TB) *cluster {
	c := newCluster(t, "a", "b", "w")
	c.raft = true
	return c
}

func (c *cluster) expectRead(on, key, want string) {
	c.t.Helper()
	var doc documents.Document
	lab.Must(c.t, lab.Wait("a read on "+on, func() (err error) {
		if doc, err = c.up[on].Get(c.t.Context(), key); !errors.Is(err, ErrNotReady) {
			lab.Must(c.t, err)
		}
		return err
	}))
	if string(doc.Value) != want {
		c.t.Fatalf("%s on %s is %.20q, want %.20q", key, on, doc.Value, want)
	}
}

func TestRaftWritesSurviveARestartOfAll(t *testing.T) {
	c := newQuorum(t).begin()
	largest := strings.Repeat("x", documents.MaxValueBytes)
	c.expectCopies(c.put("a", "large", largest), 2)
	c.put("a", "gone", "")
	_, err := c.up["a"].Delete(t.Context(), "gone")
	lab.Must(t, err)
	if _, err := c.up["a"].Delete(t.Context(), "gone"); !errors.Is(err, documents.ErrNotFound) {
		t.Errorf("deleting twice: %v", err)
	}
	c.stop(c.names...)
	c.start(c.names...)
	c.appoint("b", 2, c.names...)
	if r := c.put("b", "key", "x"); r.Version != (documents.Version{Epoch: 2, Seq: 4}) {
		t.Errorf("%+v", r)
	}
	c.agree(values{"large": largest, "key": "x"})
	c.expectNothingSetAside()
}

func TestAnActiveInTheMinorityNeitherWritesNorReads(t *testing.T) {
	c := newQuorum(t).begin()
	c.put("a", "key", "old")
	c.cut("a")
	c.appoint("b", 2, "b", "w")
	c.put("b", "key", "new")
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if r, err := c.up["a"].Put(ctx, "key", []byte("minority")); !errors.Is(err, ErrNotReady) && !errors.Is(err, ErrUnknown) {
		t.Errorf("write: %+v, %v", r, err)
	}
	if doc, err := c.up["a"].Get(t.Context(), "key"); !errors.Is(err, ErrNotReady) {
		t.Errorf("read: %q, %v", doc.Value, err)
	}
	c.heal("a") // It still takes itself for the active.
	c.expectRead("a", "key", "new")
	if r, err := c.up["a"].Put(t.Context(), "key", []byte("deposed")); !errors.Is(err, errFenced) {
		t.Errorf("write after the heal: %+v, %v", r, err)
	}
	c.agree(values{"key": "new"})
	c.expectNothingSetAside()
}

func TestASuccessorThatWasAwayReadsTheLastWrite(t *testing.T) {
	c := newQuorum(t).begin()
	c.put("a", "key", "old")
	c.stop("b")
	c.put("a", "key", "new")
	c.stop("a")
	c.start("b")
	c.appoint("b", 2, "b", "w")
	c.expectRead("b", "key", "new")
}

func TestDocumentsCarryOverFromPairMode(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.start("a", "b")
	c.appoint("a", 1, "a", "b")
	c.put("a", "paired", "1")
	c.stop("a", "b")
	c.raft = true
	c.start("a", "w")
	c.appoint("a", 1, "a", "w")
	c.put("a", "voted", "2")
	if _, err := c.up["w"].store.Get("paired"); err != nil {
		t.Fatalf("a write was committed on top of what only a holds: %v", err)
	}
	c.start("b")
	lab.Eventually(t, "b to join", func() bool { return c.up["b"].group.Status().Applied > 0 })
	c.stop("a")
	c.appoint("b", 2, "b", "w")
	c.expectRead("b", "voted", "2")
	c.agree(values{"paired": "1", "voted": "2"})
	c.expectNothingSetAside()
}

// Configurations are changed one box at a time, so the active may still be in pair mode.
func TestAnActiveInPairModeServesVotersAndThenJoins(t *testing.T) {
	c := newCluster(t, "a", "b", "w")
	c.start("a")
	c.raft = true
	c.start("b", "w")
	c.appoint("a", 1, c.names...)
	c.expectCopies(c.put("a", "paired", "1"), 3)
	c.stop("a")
	c.start("a")
	c.appoint("a", 1, "a")
	c.put("a", "voted", "2")
	c.agree(values{"paired": "1", "voted": "2"})
}

func TestWipedVotersAreRebuiltFromARaftSnapshot(t *testing.T) {
	c := newQuorum(t).begin()
	want := values{}
	for _, key := range strings.Split("abcdefghijklmnopq", "") { // More than raft keeps in its log.
		want[key] = strings.Repeat(key, documents.MaxValueBytes)
		c.put("a", key, want[key])
	}
	c.stop("a")
	c.wipe("a", "documents", "raft")
	c.start("a")
	c.appoint("a", 2, c.names...)
	c.expectRead("a", "q", want["q"])
	c.stop("b")
	c.wipe("b", "documents")
	c.start("b")
	want["last"] = ""
	c.put("a", "last", "")
	c.agree(want)
	c.expectNothingSetAside()
}

func TestWritesThatARecoveryLosesAreSetAside(t *testing.T) {
	c := newQuorum(t).begin()
	c.put("a", "key", "shared")
	c.agree(values{"key": "shared"})
	c.stop("b")
	c.put("a", "key", "committed without b")
	c.stop("a", "w")
	c.start("b")
	lab.Must(t, c.up["b"].group.Recover(t.Context()))
	c.appoint("b", 2, "b")
	c.expectCopies(c.put("b", "key", "recovered"), 1)
	c.start("a", "w")
	c.appoint("b", 2, "a", "w")
	c.agree(values{"key": "recovered"})
	if text := c.setAside("a"); !strings.Contains(text, "committed without b") {
		t.Errorf("set aside: %s", text)
	}
}

func TestLosingEveryCopyDoesNotBlockWritesForEver(t *testing.T) {
	c := newCluster(t, "a", "b", "w").begin()
	c.put("a", "paired", "never in the raft log")
	c.stop(c.names...)
	c.raft = true
	c.begin().put("a", "voted", "")
	c.stop(c.names...)
	for _, name := range c.names {
		c.wipe(name, "documents")
	}
	c.begin().put("a", "afresh", "")
	c.agree(values{"afresh": ""})
	if !strings.Contains(c.log.String(), "No member holds the committed version 1.2") {
		t.Error("the loss is not logged")
	}
}

func TestFullDisksUnderRaft(t *testing.T) {
	c := newQuorum(t)
	c.dirs["a"] = testbed.SmallDisk(t, 16<<20)
	c.begin().put("a", "key", "old")
	large := strings.Repeat("x", 256<<10)
	free := testbed.Fill(t, c.dirs["a"])
	if _, err := c.up["a"].Put(t.Context(), "key", []byte(large)); !errors.Is(err, documents.ErrDiskFull) {
		t.Fatalf("on a full active: %v", err)
	}
	c.appoint("b", 2, c.names...)
	c.expectRead("b", "key", "old")
	c.put("b", "key", large)
	free()
	c.agree(values{"key": large})
}

func TestAMachineKeepsCountOfAFormatThatItCannotStore(t *testing.T) {
	t.Parallel()
	newMachine := func() *machine { return &machine{store: openStore(t), changed: func() {}} }
	m, next := newMachine(), documents.Position{Epoch: 1, Seq: 1, Line: 1}
	entry, err := cbor.Marshal(proposal{Format: documents.Format + 1, Epoch: 1, Next: &next, Change: cbor.RawMessage{1}})
	lab.Must(t, err)
	if answer := m.Apply(1, entry); Outcome(answer[0]) != Applied || m.committed() != next || !testbed.Mentions(m.problems(), "sync is paused") {
		t.Errorf("%v, %+v, %q", answer, m.committed(), m.problems())
	}

	body, err := cbor.Marshal(preamble{Format: documents.Format + 1, State: m.state})
	lab.Must(t, err)
	var state bytes.Buffer
	_, err = frame.Write(&state, body)
	lab.Must(t, err)
	m = newMachine()
	if err := m.Restore(&state); err != nil || m.committed() != next || !testbed.Mentions(m.problems(), "sync is paused") {
		t.Errorf("%v, %+v, %q", err, m.committed(), m.problems())
	}
}
