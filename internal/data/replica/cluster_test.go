package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const heartbeat = 50 * time.Millisecond

type member struct {
	*Service
	mux   *stream.Mux
	group *quorum.Group
	stop  func()

	// Under the cluster's mu.
	active string
	epoch  uint64
	apart  bool
}

// cluster is members with real stores, streams and raft. It plays election and heartbeats.
type cluster struct {
	t     testing.TB
	net   *testbed.Network
	log   *testbed.Log
	names []string
	raft  bool
	dirs  map[string]string

	mu sync.Mutex
	up map[string]*member // changed by the test's goroutine only
	// upgraded names a member to which the others' format is foreign, as its is to them.
	upgraded string
}

func newCluster(t testing.TB, names ...string) *cluster {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	c := &cluster{t: t, net: testbed.NewNetwork(t), log: testbed.NewLog(t), names: names, dirs: map[string]string{}, up: map[string]*member{}}
	for _, name := range names {
		c.dirs[name] = t.TempDir()
	}
	testbed.Start(t, func(ctx context.Context) error {
		for ticks := time.Tick(heartbeat); ctx.Err() == nil; <-ticks {
			c.change(func() {})
		}
		return nil
	})
	return c
}

// begin starts every member, with a active in epoch 1.
func (c *cluster) begin() *cluster {
	c.start(c.names...)
	if c.raft {
		c.awaitVoters()
	}
	c.appoint("a", 1, c.names...)
	return c
}

// awaitVoters waits until every member has a part in raft's log. A write needs only a majority,
// and a fault before the rest have joined would be one too many.
func (c *cluster) awaitVoters() {
	c.t.Helper()
	for name, m := range c.up {
		lab.Eventually(c.t, name+" to follow a raft leader", func() bool {
			s := m.group.Status()
			return s.Leader != "" && s.Applied > 0
		})
	}
}

func pair(t testing.TB) *cluster { return newCluster(t, "a", "b").begin() }

// change alters what the members know of each other, and tells them.
func (c *cluster) change(alter func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	alter()
	for name, m := range c.up {
		view := View{Active: m.active, Epoch: m.epoch, Writable: m.active == name}
		for _, other := range c.names {
			peer := Peer{Name: other}
			if o := c.up[other]; o != nil && o.apart == m.apart {
				peer.InContact, peer.Summary = true, o.Summary()
				if c.upgraded == name || c.upgraded == other {
					peer.Summary.Format = documents.Format + 1
				}
			}
			if other != name {
				view.Peers = append(view.Peers, peer)
			}
		}
		m.SetView(view)
	}
}

func (c *cluster) appoint(active string, epoch uint64, told ...string) {
	c.change(func() {
		for _, name := range told {
			c.up[name].active, c.up[name].epoch = active, epoch
		}
	})
}

func (c *cluster) cut(name string) {
	c.net.Cut(c.up[name].mux)
	c.change(func() { c.up[name].apart = true })
}

func (c *cluster) heal(name string) {
	c.net.Heal(c.up[name].mux)
	c.change(func() { c.up[name].apart = false })
}

func (c *cluster) storeFile(name string) string {
	return filepath.Join(c.dirs[name], "documents", documents.FileName)
}

func (c *cluster) start(names ...string) {
	for _, name := range names {
		store, err := documents.Open(filepath.Dir(c.storeFile(name)))
		lab.Must(c.t, err)
		m := &member{mux: c.net.Listen(name, c.names...)}
		m.Service = New(Config{Self: name, Store: store, Mux: m.mux, StateDir: c.dirs[name], Logger: c.log.For(name), OnChange: func() {}})
		parts := []func(context.Context) error{m.mux.Run, m.Run}
		if c.raft {
			m.group, err = quorum.Open(quorum.Config{
				Dir: filepath.Join(c.dirs[name], "raft"), Self: name, Members: c.net.Members(c.names...), Mux: m.mux,
				Machines: map[quorum.Topic]quorum.Machine{quorum.Documents: m.Machine()}, Logger: c.log.For(name),
			})
			lab.Must(c.t, err)
			m.UseQuorum(m.group)
			parts = append(parts, m.group.Run)
		}
		stop := testbed.Start(c.t, parts...)
		m.stop = func() {
			stop()
			lab.Must(c.t, store.Close())
		}
		c.t.Cleanup(m.stop)
		c.change(func() { c.up[name] = m })
	}
}

func (c *cluster) stop(names ...string) {
	for _, name := range names {
		m := c.up[name]
		c.change(func() { delete(c.up, name) })
		m.stop()
	}
}

// wipe removes the given directories of a stopped member.
func (c *cluster) wipe(name string, dirs ...string) {
	for _, dir := range dirs {
		lab.Must(c.t, os.RemoveAll(filepath.Join(c.dirs[name], dir)))
	}
}

// put tries again for as long as the write is sure to have had no effect.
func (c *cluster) put(on, key, value string) (receipt Receipt) {
	c.t.Helper()
	lab.Must(c.t, lab.Wait("a write on "+on, func() (err error) {
		if receipt, err = c.up[on].Put(c.t.Context(), key, []byte(value)); !errors.Is(err, ErrNotReady) {
			lab.Must(c.t, err)
		}
		return err
	}))
	return receipt
}

func (c *cluster) expectCopies(r Receipt, copies int, missing ...string) {
	c.t.Helper()
	if r.Copies != copies || !slices.Equal(r.Missing, missing) {
		c.t.Fatalf("%+v, want %d copies and none on %v", r, copies, missing)
	}
}

type values = map[string]string

func holds(store *documents.Store, want values) error {
	got := values{}
	for _, info := range store.List() {
		doc, err := store.Get(info.Key)
		if err != nil {
			return err
		}
		got[info.Key] = string(doc.Value)
	}
	if !maps.Equal(got, want) {
		return fmt.Errorf("it holds %.20q, want %.20q", got, want)
	}
	return nil
}

// agree waits until every running member holds just these documents, under one summary.
func (c *cluster) agree(want values) {
	c.t.Helper()
	lab.Must(c.t, lab.Wait("the same documents everywhere", func() error {
		summaries := map[documents.Summary]bool{}
		for name, m := range c.up {
			if err := holds(m.store, want); err != nil {
				return fmt.Errorf("%s: %w (%q)", name, err, m.Problems())
			}
			summaries[m.Summary()] = true
		}
		if len(summaries) != 1 {
			return fmt.Errorf("the summaries are %v", summaries)
		}
		return nil
	}))
}

func (c *cluster) awaitProblem(name, text string) {
	c.t.Helper()
	lab.Eventually(c.t, name+" to report "+text, func() bool { return testbed.Mentions(c.up[name].Problems(), text) })
}

// setAside returns the text of a member's set-aside files.
func (c *cluster) setAside(name string) (text string) {
	for _, path := range documents.SetAsideFiles(c.dirs[name]) {
		content, err := os.ReadFile(path)
		lab.Must(c.t, err)
		text += string(content)
	}
	return text
}

func (c *cluster) expectNothingSetAside() {
	c.t.Helper()
	for _, name := range c.names {
		if text := c.setAside(name); text != "" {
			c.t.Errorf("%s set aside %s", name, text)
		}
	}
}
