//go:build compat

package compat

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

var modes = map[string]lab.Options{"pair": {}, "quorum": {Witness: true}}

// A cluster is a lab whose boxes may run different releases, and whose methods end the test when they
// fail. The test also fails if two boxes ever held a virtual address at once.
type cluster struct {
	*lab.Lab
	t *testing.T
	// written is the documents that every box should have.
	written map[string]string
}

// newCluster installs one release on every box, and starts nothing.
func newCluster(t *testing.T, r release, options lab.Options) *cluster {
	t.Helper()
	options.RecordHooks, options.Settings = true, slices.Concat([]string{lab.TestTimers}, options.Settings)
	c := &cluster{Lab: lab.Build(t, options), t: t, written: map[string]string{}}
	t.Cleanup(func() {
		if err := c.NeverTwoHolders(); err != nil {
			t.Error(err)
		}
	})
	c.install(r, c.Agents()...)
	return c
}

// install replaces the boxes' binaries as a package manager does: a running agent keeps its old file.
func (c *cluster) install(r release, boxes ...*lab.Box) {
	c.t.Helper()
	binary, err := os.ReadFile(r.binary)
	c.must(err)
	for _, box := range boxes {
		box.Program = filepath.Join(box.Dir, "regent")
		// A child that is forked meanwhile would hold the file open for writing, and so make it busy.
		syscall.ForkLock.RLock()
		err := os.WriteFile(box.Program+".new", binary, 0o700)
		syscall.ForkLock.RUnlock()
		c.must(errors.Join(err, os.Rename(box.Program+".new", box.Program)))
	}
}

func (c *cluster) must(err error) {
	c.t.Helper()
	lab.Must(c.t, err)
}

// start starts every agent, and waits until b is active.
func (c *cluster) start() {
	c.t.Helper()
	c.must(c.Start())
	c.atRest(c.B)
}

func (c *cluster) run(box *lab.Box, args ...string) string {
	c.t.Helper()
	result := box.CLI(args...)
	c.must(result.Err())
	return result.Stdout
}

func (c *cluster) await(box *lab.Box, what string, condition func(client.Status) bool) client.Status {
	c.t.Helper()
	status, err := box.WaitStatus(what, condition)
	c.must(err)
	return status
}

func (c *cluster) status(box *lab.Box) client.Status {
	c.t.Helper()
	return c.await(box, "an answer", func(client.Status) bool { return true })
}

// settles waits until the running agents are ready, agree on this active, and have run their hooks for it.
func (c *cluster) settles(active *lab.Box) {
	c.t.Helper()
	c.must(lab.Wait("the cluster to settle on "+active.Name, func() error {
		box, err := c.Settled()
		if err == nil && box != active {
			return fmt.Errorf("%s is active", box)
		}
		return err
	}))
	epoch := strconv.FormatUint(c.status(active).Epoch, 10)
	c.lastHookIs(active, lab.HookCall{Hook: "on_active", Epoch: epoch, Active: active.Name})
	for _, node := range c.Nodes {
		c.lastHookIs(node, lab.HookCall{Hook: "on_change", Epoch: epoch, Active: active.Name})
	}
}

func (c *cluster) lastHookIs(box *lab.Box, want lab.HookCall) {
	c.t.Helper()
	lab.Eventually(c.t, fmt.Sprintf("the hook %v on %s", want, box), func() bool {
		calls, err := box.Hooks()
		c.must(err)
		return len(calls) > 0 && calls[len(calls)-1] == want
	})
}

// atRest is settles, and then every box has the documents and reports no problem.
func (c *cluster) atRest(active *lab.Box) {
	c.t.Helper()
	c.settles(active)
	c.hasDocuments(c.Agents()...)
	for _, box := range c.Agents() {
		c.await(box, "no problem", func(s client.Status) bool { return len(s.Problems) == 0 })
	}
	c.await(active, "every node to be alive", func(s client.Status) bool { return s.Nodes.Alive == len(c.Nodes) })
}

// put writes a document of random text. Like an application, it tries again when it is refused.
func (c *cluster) put(active *lab.Box, key string, size int) {
	c.t.Helper()
	value := randomText(size)
	c.must(lab.Wait(active.Name+" to take "+key, func() error {
		ctx, cancel := context.WithTimeout(c.t.Context(), lab.Patience)
		defer cancel()
		_, err := active.API().Put(ctx, key, []byte(value))
		return err
	}))
	c.written[key] = value
}

// randomText cannot be compressed much, so its size on the wire stays large.
func randomText(size int) string {
	random := make([]byte, size)
	_, _ = rand.Read(random) // It cannot fail.
	return base64.StdEncoding.EncodeToString(random)[:size]
}

// hasDocuments waits until each box has what was written, and nothing else.
func (c *cluster) hasDocuments(boxes ...*lab.Box) {
	c.t.Helper()
	for _, box := range boxes {
		c.must(lab.Wait("the documents on "+box.Name, func() error {
			list, err := box.API().List(c.t.Context())
			if err != nil || len(list) != len(c.written) {
				return errors.Join(fmt.Errorf("it has %d of %d", len(list), len(c.written)), err)
			}
			for key, want := range c.written {
				if got, err := box.API().Get(c.t.Context(), key); err != nil || string(got) != want {
					return errors.Join(fmt.Errorf("%s differs", key), err)
				}
			}
			return nil
		}))
	}
}

// outgrowLog writes more than the 16 MiB after which raft takes a snapshot and drops the log's start, and
// waits until the boxes have done so.
func (c *cluster) outgrowLog(active *lab.Box, boxes ...*lab.Box) {
	c.t.Helper()
	for i := range 20 {
		c.put(active, fmt.Sprint("large/", i%2), client.MaxDocumentSize)
	}
	c.hasSnapshot(boxes...)
}

func (c *cluster) hasSnapshot(boxes ...*lab.Box) {
	c.t.Helper()
	for _, box := range boxes {
		lab.Eventually(c.t, "a raft snapshot on "+box.Name, func() bool {
			return slices.ContainsFunc(stateFiles(box), func(file string) bool {
				return path.Base(path.Dir(file)) == "snapshots" && !strings.HasSuffix(file, ".tmp")
			})
		})
	}
}

// stateFiles lists all that is below the box's state directory.
func stateFiles(box *lab.Box) (files []string) {
	// The walk meets an error only where a running agent has just removed something.
	_ = fs.WalkDir(os.DirFS(box.StateDir), ".", func(file string, _ fs.DirEntry, _ error) error {
		files = append(files, file)
		return nil
	})
	return files
}

// moves counts how often a virtual address has been gained or lost.
func (c *cluster) moves() int {
	c.t.Helper()
	record, err := c.Watcher.Record()
	c.must(err)
	return len(record.Moves)
}

// still checks that no address moves for longer than a heartbeat timeout and an address check.
func (c *cluster) still() {
	c.t.Helper()
	before := c.moves()
	lab.Consistently(c.t, 2*time.Second, "no address moves", func() bool { return c.moves() == before })
}
