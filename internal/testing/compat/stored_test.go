//go:build compat

package compat

import (
	"encoding/json"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// Each box opens its state alone, so that no peer can make up for what it failed to read.
func TestStoredStateOpensWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		for mode, options := range modes {
			t.Run(mode, func(t *testing.T) {
				t.Parallel()
				options.Nodes, options.Settings = 1, []string{"election: {boot_wait: forever}"}
				c := newCluster(t, old, options)
				c.start()
				c.fillState()
				before, logs := facts{}, c.raftLogs()
				for _, box := range c.Agents() {
					before.addState(c, box)
				}
				// The active stops last, and the vetoes make it park the role.
				for _, box := range slices.Backward(c.Agents()) {
					c.must(box.Stop())
				}

				c.install(present, c.Agents()...)
				now := facts{}
				for _, box := range c.Agents() {
					c.must(box.Start())
					c.hasDocuments(box)
					now.addState(c, box)
					c.must(box.Stop())
				}
				wantKept(t, before, now)

				c.must(c.Start())
				c.must(c.WaitActive(c.A))
				c.put(c.A, "after", 100)
				c.hasDocuments(c.Agents()...)
				if now := c.raftLogs(); !slices.Equal(now, logs) {
					t.Errorf("the raft logs were %v, and are %v", logs, now)
				}
				for _, box := range c.Agents() {
					for _, file := range stateFiles(box) {
						if strings.Contains(file, "damaged") || strings.Contains(file, "set-aside") || strings.Contains(file, "torn") {
							t.Errorf("%s could not use all that was stored, and left %s", box, file)
						}
					}
				}
			})
		}
	})
}

// fillState gives every stored format something to hold, and leaves a active.
func (c *cluster) fillState() {
	c.t.Helper()
	if c.Witness != nil {
		c.outgrowLog(c.B, c.Members()...)
	}
	c.put(c.B, "first", 100)
	c.put(c.B, "removed", 100)
	c.run(c.B, "data", "rm", "removed")
	delete(c.written, "removed")
	c.run(c.B, "rig", "a", "--for", "1h")
	c.settles(c.A)
	c.put(c.A, "second", 100)
	c.run(c.A, "feature", "enable", "preempt")
	c.run(c.A, "disallow", "b")
	c.run(c.A, "veto", "add", "backup", "--reason", "nightly dump", "--for", "1h", "--allow-takeover")
	c.run(c.A, "maintenance", "on", "--reason", "CHG-12")
	c.hasVetoes(map[string]string{"backup": "nightly dump", "maintenance": "CHG-12"}, c.Members()...)
	c.hasDocuments(c.Agents()...)
}

// addState notes all that a box reports and should remember across a stop.
func (f facts) addState(c *cluster, box *lab.Box) {
	c.t.Helper()
	status := c.status(box)
	f.add("%s knows epoch %d", box, status.Epoch)
	f.addValues(c.t, box.Name+"'s documents", c.run(box, "data", "list", "--json"))
	f.add("%s has the data %+v", box, status.Data.Version)
	if box.Kind == lab.ManagedNode {
		return
	}
	f.addValues(c.t, box.Name+"'s history", c.run(box, "history", "--json"))
	for _, veto := range status.Vetoes {
		f.add("%s has the veto %s for %q by %s on %s, expiring %t, allowing takeover %t",
			box, veto.Name, veto.Reason, veto.By, veto.On, veto.ExpiresIn > 0, veto.AllowTakeover)
	}
	if rig := status.Rig; rig != nil {
		f.add("%s has the rig for %s by %s, expiring %t", box, rig.Node, rig.By, rig.ExpiresIn > 0)
	}
	for _, feature := range status.Features {
		f.add("%s has the feature %+v", box, feature)
	}
	for _, supervisor := range status.Supervisors {
		f.add("%s has %s allowed %t", box, supervisor.Name, supervisor.Allowed)
	}
	if box.Kind == lab.Supervisor {
		var nodes []client.Node
		c.must(json.Unmarshal([]byte(c.run(box, "nodes", "--json")), &nodes))
		for _, node := range nodes {
			f.add("%s knows the node %s", box, node.Name)
		}
	}
}

// raftLogs lists the members' log directories. A member that gives up its log begins one of another name.
func (c *cluster) raftLogs() (logs []string) {
	c.t.Helper()
	for _, box := range c.Members() {
		for _, file := range stateFiles(box) {
			if strings.HasPrefix(path.Base(file), "log-") {
				logs = append(logs, box.Name+":"+file)
			}
		}
	}
	if c.Witness != nil && len(logs) != len(c.Members()) {
		c.t.Fatalf("want one raft log for each member, found %v", logs)
	}
	return logs
}
