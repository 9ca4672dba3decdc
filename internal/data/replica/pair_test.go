package replica

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func TestAnAcknowledgedWriteIsOnTheStandby(t *testing.T) {
	c := pair(t)
	for _, value := range []string{"", "\x00\xff\r\n", "\ufeffé", strings.Repeat("x", documents.MaxValueBytes)} {
		c.expectCopies(c.put("a", "key", value), 2)
		if doc, err := c.up["b"].Get(t.Context(), "key"); err != nil || string(doc.Value) != value {
			t.Fatalf("%.20q came back as %.20q (%v)", value, doc.Value, err)
		}
	}
	if _, err := c.up["a"].Put(t.Context(), "key", make([]byte, documents.MaxValueBytes+1)); !errors.Is(err, documents.ErrLimit) {
		t.Errorf("one byte too many: %v", err)
	}
	if _, err := c.up["b"].Put(t.Context(), "key", nil); !errors.As(err, new(*NotActiveError)) || !strings.HasSuffix(err.Error(), "write on a") {
		t.Errorf("a write on the standby: %v", err)
	}
}

func TestConcurrentWritesAreAllCopied(t *testing.T) {
	c := pair(t)
	want := values{}
	var writers sync.WaitGroup
	for i := range 40 {
		key := fmt.Sprint(i)
		want[key] = key
		writers.Go(func() {
			if r, err := c.up["a"].Put(t.Context(), key, []byte(key)); err != nil || r.Copies != 2 {
				t.Errorf("%+v, %v", r, err)
			}
		})
	}
	writers.Wait()
	lab.Must(t, holds(c.up["b"].store, want))
}

func TestCopiesAreCountedAndTheAbsentCatchUp(t *testing.T) {
	c := pair(t)
	c.put("a", "one", "1")
	c.stop("b")
	c.expectCopies(c.put("a", "two", "2"), 1, "b")
	c.start("b")
	c.appoint("a", 1, "b")
	c.expectCopies(c.put("a", "three", "3"), 2)
	lab.Must(t, holds(c.up["b"].store, values{"one": "1", "two": "2", "three": "3"}))
}

func TestDeletingEverythingReachesTheAbsent(t *testing.T) {
	c := pair(t)
	c.put("a", "key", "value")
	c.stop("b")
	_, err := c.up["a"].Delete(t.Context(), "key")
	lab.Must(t, err)
	c.start("b")
	c.appoint("b", 2, "a", "b")
	c.agree(values{})
	c.expectNothingSetAside()
}

func TestAWipedOrTamperedCopyIsMended(t *testing.T) {
	t.Parallel()
	for _, victim := range []string{"a", "b"} {
		for what, harm := range map[string]func(*cluster){
			"wiped":     func(c *cluster) { c.wipe(victim, "documents") },
			"spoilt":    func(c *cluster) { testbed.Spoil(c.t, c.storeFile(victim), "precious") },
			"bad index": func(c *cluster) { testbed.Spoil(c.t, c.storeFile(victim), "key") },
			"cut short": func(c *cluster) { lab.Must(c.t, os.Truncate(c.storeFile(victim), 150)) },
		} {
			for when, stopped := range map[string]bool{"running": false, "stopped": true} {
				t.Run(victim+" "+what+" while "+when, func(t *testing.T) {
					c := pair(t)
					c.put("a", "key", "precious")
					c.put("a", "last", "")
					if stopped {
						c.stop(victim)
						harm(c)
						c.start(victim)
						c.appoint("a", 2, "a", "b")
					} else {
						harm(c)
					}
					// Nothing reads the documents, which would itself find the damage.
					lab.Eventually(t, "a mended file", func() bool {
						file, _ := os.ReadFile(c.storeFile(victim)) // It may not be back yet.
						return strings.Contains(string(file), "precious") && strings.Contains(string(file), "key") && strings.Contains(string(file), "last")
					})
					c.agree(values{"key": "precious", "last": ""})
					c.expectNothingSetAside()
				})
			}
		}
	}
}

func TestAStaleActiveTakesTheFresherDataBeforeItWrites(t *testing.T) {
	c := pair(t)
	c.put("a", "key", "old")
	c.stop("b")
	c.put("a", "key", "new")
	c.stop("a")
	c.start("b")
	c.appoint("b", 7, "b")
	c.start("a")
	c.appoint("b", 7, "a")
	c.expectCopies(c.put("b", "other", "x"), 2)
	c.agree(values{"key": "new", "other": "x"})
	c.expectNothingSetAside()
}

func TestTheLosersWritesAreSetAsideAfterASplit(t *testing.T) {
	t.Parallel()
	for winner, loser := range map[string]string{"a": "b", "b": "a"} {
		t.Run(winner+" wins", func(t *testing.T) {
			c := pair(t)
			c.put("a", "shared", "before")
			c.cut("b")
			c.appoint("b", 2, "b")
			c.expectCopies(c.put("a", "key", "from a"), 1, "b")
			c.expectCopies(c.put("b", "key", "from b"), 1, "a")
			c.put(loser, "extra", "more writes do not win")
			c.heal("b")
			c.awaitProblem("b", "diverged")
			c.expectNothingSetAside()

			c.appoint(winner, 3, "a", "b")
			c.expectCopies(c.put(winner, "after", "x"), 2)
			c.agree(values{"shared": "before", "key": "from " + winner, "after": "x"})
			if text := c.setAside(loser); !strings.Contains(text, "from "+loser) || !strings.Contains(text, "more writes") || strings.Contains(text, "before") {
				t.Errorf("set aside: %s", text)
			}
			path := documents.SetAsideFiles(c.dirs[loser])[0]
			c.awaitProblem(loser, path)
			if !strings.Contains(c.log.String(), "Writes set aside: 2, in "+path) {
				t.Error("the log does not name the file")
			}
		})
	}
}

func TestADeposedActiveGetsNoAcknowledgement(t *testing.T) {
	c := pair(t)
	c.put("a", "key", "old")
	c.appoint("b", 2, "b")
	if r, err := c.up["a"].Put(t.Context(), "key", []byte("late")); !errors.Is(err, ErrUnknown) {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestFullDisks(t *testing.T) {
	c := newCluster(t, "a", "b")
	for _, name := range c.names {
		c.dirs[name] = testbed.SmallDisk(t, 8<<20)
	}
	c.begin().put("a", "key", "old")
	large := strings.Repeat("x", 64<<10)

	free := testbed.Fill(t, c.dirs["a"])
	if _, err := c.up["a"].Put(t.Context(), "key", []byte(large)); !errors.Is(err, documents.ErrDiskFull) {
		t.Fatalf("on a full active: %v", err)
	}
	free()
	c.expectCopies(c.put("a", "other", ""), 2)
	c.agree(values{"key": "old", "other": ""})

	free = testbed.Fill(t, c.dirs["b"])
	c.expectCopies(c.put("a", "key", large), 1, "b")
	c.awaitProblem("a", "the disk is full")
	lab.Must(t, holds(c.up["b"].store, values{"key": "old", "other": ""}))
	free()
	c.agree(values{"key": large, "other": ""})
	lab.Eventually(t, "the problems to pass", func() bool { return len(c.up["a"].Problems())+len(c.up["b"].Problems()) == 0 })
}

func TestAStalledStandbyHoldsUpOneWriteOnly(t *testing.T) {
	c := pair(t)
	c.put("a", "key", "0")
	store, stalled, resumed := c.up["b"].store, make(chan struct{}), make(chan struct{})
	resume := sync.OnceFunc(func() { close(resumed) })
	defer resume()
	export, err := store.Export(nil)
	lab.Must(t, err)
	var own bytes.Buffer
	_, err = export.WriteTo(&own)
	lab.Must(t, errors.Join(err, export.Close()))
	go func() {
		_, _ = store.Import(&own, documents.ImportOptions{Allow: func(_, _ documents.History) error { // It is declined.
			close(stalled)
			<-resumed
			return errDeclined
		}})
	}()
	<-stalled
	c.expectCopies(c.put("a", "key", "1"), 1, "b")
	c.awaitProblem("a", "writes no longer wait for it")
	c.expectCopies(c.put("a", "key", "2"), 1, "b")
	resume()
	c.agree(values{"key": "2"})
	lab.Eventually(t, "writes to be copied again", func() bool { return c.put("a", "key", "3").Copies == 2 })
}

func TestAnotherFormatPausesSync(t *testing.T) {
	c := pair(t)
	c.put("a", "key", "old")
	c.stop(c.names...)
	c.change(func() { c.upgraded = "b" })
	c.begin()
	c.expectCopies(c.put("a", "key", "new"), 1, "b")
	c.awaitProblem("a", "sync is paused")
	c.awaitProblem("b", "sync is paused")
	lab.Consistently(t, 2*grace, "b is left alone", func() bool { return holds(c.up["b"].store, values{"key": "old"}) == nil })
	c.change(func() { c.upgraded = "" })
	c.agree(values{"key": "new"})
}

func TestTheRoleMovesBackAndForthUnderWrites(t *testing.T) {
	c := pair(t)
	acknowledged := values{}
	var mu sync.Mutex
	for epoch := range uint64(12) {
		name := c.names[epoch%2]
		active, before := c.up[name], c.up[name].Summary().Seq
		c.appoint(name, epoch+1, "a", "b")
		var writers sync.WaitGroup
		for w := range 2 {
			writers.Go(func() {
				for i := 0; ; i++ {
					key := fmt.Sprint(epoch, "/", w, "/", i)
					if r, err := active.Put(t.Context(), key, nil); errors.As(err, new(*NotActiveError)) {
						return
					} else if err != nil || r.Copies != 2 {
						t.Errorf("%s: %+v, %v", key, r, err)
						return
					}
					mu.Lock()
					acknowledged[key] = ""
					mu.Unlock()
				}
			})
		}
		lab.Eventually(t, "some writes", func() bool { return active.Summary().Seq > before+4 })
		c.appoint("", epoch+1, "a", "b")
		lab.Eventually(t, "the last write to end", active.Settled)
		final := active.Summary()
		writers.Wait()
		if successor := c.up[c.names[1-epoch%2]].Summary(); successor != final || active.Summary() != final {
			t.Fatalf("settled at %+v, and then the two have %+v and %+v", final, active.Summary(), successor)
		}
	}
	c.agree(acknowledged)
}
