package quorum

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// recorder is a Machine that keeps every payload, and answers with how many it has.
type recorder struct {
	t    testing.TB
	disk sync.Mutex // held by a test to make Apply hang

	mu       sync.Mutex
	index    uint64
	entries  []string
	restores int
}

func (j *recorder) Apply(index uint64, payload []byte) []byte {
	j.disk.Lock()
	defer j.disk.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if index <= j.index {
		j.t.Errorf("index %d follows %d", index, j.index)
	}
	j.index, j.entries = index, append(j.entries, string(payload))
	return []byte(strconv.Itoa(len(j.entries)))
}

func (j *recorder) Snapshot() (io.WriterTo, error) {
	state, err := json.Marshal(j.read())
	return bytes.NewReader(state), err
}

func (j *recorder) Restore(r io.Reader) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.index, j.entries = 0, nil
	j.restores++
	return json.NewDecoder(r).Decode(&j.entries)
}

func (j *recorder) read() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

func (j *recorder) restored() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.restores > 0
}

type member struct {
	*Group
	mux      *stream.Mux
	recorder *recorder
	stop     func()
}

// cluster is members with real raft, streams and disks. Its fields govern the next start.
type cluster struct {
	t      testing.TB
	net    *testbed.Network
	log    *testbed.Log
	root   string
	listed []string
	topic  Topic
	tuning tuning
	disks  map[string]string
	lags   map[string]time.Duration
	up     map[string]*member
}

// shortLog makes a snapshot every few entries.
var shortLog = tuning{snapshotAfter: extent{8, 1 << 20}, trailing: extent{2, 1 << 20}}

func newCluster(t testing.TB, listed ...string) *cluster {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	return &cluster{
		t: t, net: testbed.NewNetwork(t), log: testbed.NewLog(t), root: t.TempDir(), listed: listed,
		topic: Documents, tuning: defaultTuning, disks: map[string]string{}, lags: map[string]time.Duration{},
		up: map[string]*member{},
	}
}

// running returns a, b and w with a leader and the entry "first".
func running(t testing.TB) *cluster {
	c := newCluster(t, "a", "b", "w")
	c.begin()
	return c
}

func (c *cluster) begin() {
	c.start(c.listed...)
	c.settle(c.listed...)
	c.propose(c.listed[0], "first")
	c.agree("first")
}

func (c *cluster) dir(name string) string {
	if disk := c.disks[name]; disk != "" {
		return filepath.Join(disk, name)
	}
	return filepath.Join(c.root, name)
}

func (c *cluster) open(name string, mux *stream.Mux, j *recorder) (*Group, error) {
	return Open(Config{
		Dir: c.dir(name), Self: name, Members: c.net.Members(c.listed...), Mux: mux,
		Machines: map[Topic]Machine{c.topic: j}, Logger: c.log.For(name),
	})
}

func (c *cluster) start(names ...string) {
	for _, name := range names {
		m := &member{mux: c.net.Listen(name, c.listed...), recorder: &recorder{t: c.t}}
		var err error
		m.Group, err = c.open(name, m.mux, m.recorder)
		lab.Must(c.t, err)
		m.tuning, m.disk.lag = c.tuning, c.lags[name]
		m.stop = testbed.Start(c.t, m.mux.Run, m.Run)
		c.up[name] = m
	}
}

func (c *cluster) stop(names ...string) {
	for _, name := range names {
		c.up[name].stop()
		delete(c.up, name)
	}
}

func (c *cluster) restart(names ...string) {
	c.stop(names...)
	c.start(names...)
}

func (c *cluster) wipe(name string) { lab.Must(c.t, os.RemoveAll(c.dir(name))) }

// file returns the one path in a member's directory that matches a pattern.
func (c *cluster) file(name, pattern string) string {
	c.t.Helper()
	paths, err := filepath.Glob(filepath.Join(c.dir(name), pattern))
	if err != nil || len(paths) != 1 {
		c.t.Fatalf("%s on %s matches %v (%v)", pattern, name, paths, err)
	}
	return paths[0]
}

func (c *cluster) but(name string) []string {
	return slices.DeleteFunc(slices.Clone(c.listed), func(other string) bool { return other == name })
}

// everywhere waits until check passes on all running members at one look.
func (c *cluster) everywhere(what string, check func(*member) error) {
	c.t.Helper()
	lab.Must(c.t, lab.Wait(what, func() (faults error) {
		for name, m := range c.up {
			if err := check(m); err != nil {
				faults = errors.Join(faults, fmt.Errorf("%s: %w (%+v, %q)", name, err, m.Status(), m.Problems()))
			}
		}
		return faults
	}))
}

// settle waits until all running members have these voters and one running leader.
func (c *cluster) settle(voters ...string) (leader string) {
	c.t.Helper()
	c.everywhere("one leader of "+list(voters), func(m *member) error {
		s := m.Status()
		if leader = s.Leader; !s.Joined || c.up[leader] == nil || !slices.Equal(s.Voters, voters) {
			return errors.New("not settled")
		}
		for _, other := range c.up {
			if other.Status().Leader != leader {
				return errors.New("another leader")
			}
		}
		return nil
	})
	return leader
}

// propose tries again for as long as a proposal is sure to have had no effect.
func (c *cluster) propose(on string, payloads ...string) {
	c.t.Helper()
	for _, payload := range payloads {
		lab.Must(c.t, lab.Wait("a proposal on "+on, func() error {
			_, err := c.up[on].Propose(c.t.Context(), c.topic, []byte(payload))
			if err != nil && !errors.Is(err, ErrNoMajority) {
				c.t.Fatal(err)
			}
			return err
		}))
	}
}

// agree waits until every running member has applied just these entries.
func (c *cluster) agree(want ...string) {
	c.t.Helper()
	c.everywhere(fmt.Sprintf("the entries %.20q", want), func(m *member) error {
		if got := m.recorder.read(); !slices.Equal(got, want) {
			return fmt.Errorf("it has %.20q", got)
		}
		return nil
	})
}

func (c *cluster) awaitProblem(name, text string) {
	c.t.Helper()
	lab.Must(c.t, lab.Wait(name+" to report "+text, func() error {
		if problems := c.up[name].Problems(); !testbed.Mentions(problems, text) {
			return fmt.Errorf("it reports %q", problems)
		}
		return nil
	}))
}

// leadWith makes one member the leader by having every other avoid itself.
func (c *cluster) leadWith(name string) {
	c.t.Helper()
	for _, other := range c.but(name) {
		c.up[other].Avoid(other)
	}
	c.everywhere(name+" to lead", func(m *member) error {
		if m.Status().Leader != name {
			return errors.New("it does not")
		}
		return nil
	})
	for _, m := range c.up {
		m.Avoid("")
	}
}

func numbered(prefix string, n int) (payloads []string) {
	for i := range n {
		payloads = append(payloads, prefix+strconv.Itoa(i))
	}
	return payloads
}
