package config

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/role/route"
)

// NeedsRestart names the settings that differ between the running and the
// newly read configuration and that a reload cannot apply.
func NeedsRestart(running, read *Config) []string {
	settings := []struct {
		key     string
		changed bool
	}{
		{"cluster", running.Cluster != read.Cluster},
		{"node", running.Node != read.Node},
		{"state_dir", running.StateDir != read.StateDir},
		{"socket", running.Socket != read.Socket},
		{"port", running.Port != read.Port},
		{"supervisors", roster(running.Supervisors) != roster(read.Supervisors)},
		{"witnesses", roster(running.Witnesses) != roster(read.Witnesses)},
		{"key_file", (running.KeyFile == "") != (read.KeyFile == "")},
		{"http.listen", running.HTTP != read.HTTP},
		{"log.format", running.Log.Format != read.Log.Format},
		{"watchdog.device", running.Watchdog != read.Watchdog},
		{"fleet.key_file", running.Fleet.Enabled() != read.Fleet.Enabled()},
		{"freshness.file", running.Freshness.File != read.Freshness.File},
	}
	var changed []string
	for _, s := range settings {
		if s.changed {
			changed = append(changed, s.key)
		}
	}
	return changed
}

// Reloaded returns what is in force after a reload: the newly read settings,
// but the running ones wherever a change needs a restart.
func Reloaded(running, read *Config) *Config {
	c := *read
	c.Cluster, c.Node, c.Port = running.Cluster, running.Node, running.Port
	c.StateDir, c.Socket = running.StateDir, running.Socket
	c.HTTP, c.Watchdog = running.HTTP, running.Watchdog
	c.Log.Format, c.Freshness.File = running.Log.Format, running.Freshness.File
	c.Witnesses = running.Witnesses
	c.Supervisors = slices.Clone(running.Supervisors)
	for i, s := range c.Supervisors {
		if now, ok := find(read.Supervisors, s.Name); ok {
			c.Supervisors[i].Allowed, c.Supervisors[i].Fence = now.Allowed, now.Fence
		}
	}
	if (running.KeyFile == "") != (read.KeyFile == "") {
		c.KeyFile, c.Keys = running.KeyFile, running.Keys
		c.Fleet, c.NodeKeys = running.Fleet, running.NodeKeys
	}
	if running.Fleet.Enabled() != read.Fleet.Enabled() {
		c.Fleet = running.Fleet
	}
	if !c.Fleet.Enabled() {
		// Until the restart no managed node is heard, and waiting for one
		// would block every takeover.
		c.Takeover.Confirm = ConfirmNone
		c.Required = slices.DeleteFunc(slices.Clone(c.Required), func(g Group) bool { return g.NodesPercent > 0 })
	}
	return &c
}

// maxSharedText keeps Shared small enough to travel between members.
const maxSharedText = 80

// Shared returns a short text for each setting that must agree between members.
// The order of lists and the names of interfaces are each box's own business.
// A witness gives only the settings that it uses, so compare the keys that
// both sides have.
//
// Neighbouring releases compare these texts too. So the text of a key never
// changes, and a new setting gets a new key.
func (c *Config) Shared() map[string]string {
	shared := map[string]string{
		"supervisors":        roster(c.Supervisors),
		"witnesses":          roster(c.Witnesses),
		"heartbeat.interval": c.Heartbeat.Interval.String(),
		"heartbeat.timeout":  c.Heartbeat.Timeout.String(),
	}
	if c.Kind() == KindSupervisor {
		c.addSharedBySupervisors(shared)
	}
	for key, value := range shared {
		if len(value) > maxSharedText {
			sum := sha256.Sum256([]byte(value))
			shared[key] = fmt.Sprintf("%s... (%x)", strings.ToValidUTF8(value[:maxSharedText-14], ""), sum[:4])
		}
	}
	return shared
}

func (c *Config) addSharedBySupervisors(shared map[string]string) {
	shared["required"] = sortedText(c.Required, func(g Group) string { return g.Name })
	shared["checks"] = sortedText(c.Checks, func(k Check) string { return k.Name })
	shared["virtual_addresses"] = sortedText(c.VirtualAddresses, func(v VirtualAddress) string { return v.Prefix.String() })
	shared["resources"] = sortedText(c.Resources, func(r Resource) string { return r.Name })
	shared["virtual_mac"] = sharedVirtualMACs(c.VirtualAddresses)
	shared["routes"] = sharedRoutes(c.Routes)
	shared["allowed"] = sortedText(c.Supervisors, func(m Member) string { return fmt.Sprintf("%s=%t", m.Name, m.Allowed) })
	shared["damping"] = fmt.Sprintf("up_hold %s, up_stable %s", c.Damping.UpHold, c.Damping.UpStable)
	shared["election"] = fmt.Sprintf("settle %s, immunity %s, boot_wait %s, preempt_after %s",
		c.Election.Settle, c.Election.Immunity, durationText(c.Election.BootWait), c.Election.PreemptAfter)
	shared["features"] = fmt.Sprintf("interface_election %t, auto_failover %t, preempt %t",
		c.Features.InterfaceElection, c.Features.AutoFailover, c.Features.Preempt)
	shared["takeover"] = fmt.Sprintf("address_check %t, confirm %s, fence %t",
		c.Takeover.AddressCheck, c.Takeover.Confirm, c.fences())
	shared["heartbeat.box_timeout"] = c.Heartbeat.BoxTimeout.String()
	shared["takeover.stop_within"] = c.Takeover.StopWithin.String()
	shared["takeover.on_failed_stop"] = string(c.Takeover.OnFailedStop)
	shared["freshness"] = fmt.Sprintf("file %t, max_lag %s, catch_up %s",
		c.Freshness.File != "", lag(c.Freshness.MaxLag), c.Freshness.CatchUp)
	shared["fleet"] = strconv.FormatBool(c.Fleet.Enabled())
}

// roster describes members by name, id and addresses. A link-local address's
// zone names an interface of the box that reads the file, and is left out.
func roster(members []Member) string {
	return sortedText(members, func(m Member) string {
		words := []string{m.Name}
		if m.ID != 0 {
			words = append(words, fmt.Sprintf("id %d", m.ID))
		}
		for _, addr := range m.Addresses {
			words = append(words, addr.WithZone("").String())
		}
		return strings.Join(words, " ")
	})
}

func sortedText[T Member | Resource | Group | Check | VirtualAddress | route.Route](items []T, text func(T) string) string {
	if len(items) == 0 {
		return "none"
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	slices.Sort(texts)
	return strings.Join(texts, ", ")
}
