//go:build compat

package compat

import (
	"fmt"
	"slices"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func TestUpgradeLosesNoPacket(t *testing.T) {
	upgrades := map[string]func(c *cluster){
		"active last": func(c *cluster) {
			c.restartAsPresent(slices.DeleteFunc(c.Members(), func(box *lab.Box) bool { return box == c.B })...)
			c.restartAsPresent(c.B)
		},
		"active first": func(c *cluster) { c.restartAsPresent(c.B) },
		"under a veto": func(c *cluster) {
			c.run(c.B, "maintenance", "on")
			c.restartAsPresent(c.B)
			c.run(c.B, "maintenance", "off")
		},
		// A veto without expiry makes the release leave its addresses without a lifetime, like the box's own.
		"parked": func(c *cluster) {
			c.run(c.B, "maintenance", "on")
			c.must(c.B.Stop())
			c.still()
			c.install(present, c.B)
			c.run(c.B, "check", c.B.ConfigPath)
			c.must(c.B.Start())
			c.settles(c.B)
			c.run(c.B, "maintenance", "off")
		},
	}
	forEachRelease(t, func(t *testing.T, old release) {
		for mode, options := range modes {
			for name, upgrade := range upgrades {
				t.Run(mode+"/"+name, func(t *testing.T) {
					t.Parallel()
					options := options
					options.Family = lab.DualStack
					c := newCluster(t, old, options)
					c.start()
					c.put(c.B, "before", 100)
					c.undisturbed(func() {
						upgrade(c)
						c.atRest(c.B)
						c.still()
					})
					if version := c.status(c.B).Version; version == old.name {
						t.Fatalf("b still runs %s", version)
					}
					c.put(c.B, "after", 100)
					c.hasDocuments(c.Agents()...)

					// The adopted addresses must expire again when nobody is left to remove them.
					c.must(c.B.KillAll())
					c.must(c.WaitActive(c.A))
				})
			}
		}
	})
}

func (c *cluster) restartAsPresent(boxes ...*lab.Box) {
	c.t.Helper()
	for _, box := range boxes {
		before := c.status(box).Version
		c.install(present, box)
		c.run(box, "restart")
		c.await(box, "another version than "+before, func(s client.Status) bool { return s.Version != before })
		c.settles(c.B)
	}
}

// undisturbed checks that b serves on through a change: it answers every packet on both addresses, keeps
// its epoch and its addresses, and no supervisor runs a hook.
func (c *cluster) undisturbed(change func()) {
	c.t.Helper()
	describe := func() string {
		text := fmt.Sprintf("epoch %d, %d moves of addresses", c.status(c.B).Epoch, c.moves())
		for _, box := range c.Supervisors {
			calls, err := box.Hooks()
			c.must(err)
			text += fmt.Sprintf(", hooks on %s %v", box, calls)
		}
		return text
	}
	clients := map[string]*lab.Client{}
	for _, address := range []string{lab.Virtual4, lab.Virtual6} {
		asking, err := c.Ask(lab.ClientOptions{Address: address, Rate: 200})
		c.must(err)
		clients[address] = asking
	}
	before := describe()
	change()
	if after := describe(); after != before {
		c.t.Errorf("before: %s\nafter:  %s", before, after)
	}
	for address, asking := range clients {
		c.must(asking.WaitAnswer(c.B))
		report, err := asking.Stop()
		c.must(err)
		if report.Lost > 0 || !slices.Equal(report.Answerers, []string{c.B.Name}) {
			c.t.Errorf("%s lost %d of %d packets, and was answered by %v", address, report.Lost, report.Sent, report.Answerers)
		}
	}
}
