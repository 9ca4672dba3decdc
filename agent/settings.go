package agent

import (
	"github.com/regent/regent/damping"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/checks"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/monitor"
)

// Each part has settings of its own; these functions cut them from the file's.

func logConfig(c *config.Config) logging.Config {
	return logging.Config{Level: c.Log.Level, Format: logging.Format(c.Log.Format)}
}

func driverConfig(c *config.Config) driver.Config {
	out := election.Config{
		Self: c.Node, Quorum: c.Mode() == config.ModeQuorum,
		Interval: c.Heartbeat.Interval, Timeout: c.Heartbeat.Timeout, BoxTimeout: c.Heartbeat.BoxTimeout, Damping: damping.Config(c.Damping),
		Settle: c.Election.Settle, Immunity: c.Election.Immunity, BootWait: c.Election.BootWait, PreemptAfter: c.Election.PreemptAfter,
		Features: map[election.Feature]bool{
			election.InterfaceElection: c.Features.InterfaceElection,
			election.AutoFailover:      c.Features.AutoFailover,
			election.Preempt:           c.Features.Preempt,
		},
		AddressCheck: c.Takeover.AddressCheck && len(c.VirtualAddresses) > 0,
		ConfirmNodes: c.Takeover.Confirm == config.ConfirmNodes, Fence: c.Takeover.Fence != nil,
		StopWithin: c.Takeover.StopWithin, BlockOnFailedStop: c.Takeover.OnFailedStop == config.FailedStopBlock,
		MaxLag: c.Freshness.MaxLag, CatchUp: c.Freshness.CatchUp,
	}
	for _, m := range c.Members() {
		out.Members = append(out.Members, election.Member{Name: m.Name, ID: m.ID, Allowed: m.Allowed})
		if m.Fence != nil {
			out.Fenceable = append(out.Fenceable, m.Name)
		}
	}
	return driver.Config{Config: out, IgnoreMACs: macTexts(c.Takeover.IgnoreMACs)}
}

func streamMembers(c *config.Config) (members []stream.Member) {
	for _, m := range c.Members() {
		members = append(members, stream.Member{Name: m.Name, Addresses: m.Addresses})
	}
	return members
}

func (a *agent) monitorConfig(c *config.Config, links *ownLinks) monitor.Config {
	out := monitor.Config{ProbeInterval: c.Probes.Interval, ProbeFall: c.Probes.Fall, Logger: a.log, OnLinkEvent: a.passLinkEvent}
	for _, g := range c.Required {
		group := monitor.Group{Name: g.Name, Interfaces: g.Interfaces, MinUp: g.MinUp, External: g.NodesPercent > 0}
		for _, p := range g.Probes {
			group.Probes = append(group.Probes, monitor.Target(p))
		}
		out.Groups = append(out.Groups, group)
	}
	out.Groups = append(out.Groups, links.groups()...)
	return out
}

func checkList(c *config.Config) (list []checks.Check) {
	for _, k := range c.Checks {
		list = append(list, checks.Check{
			Name: k.Name, Command: k.Command, HTTP: k.HTTP, TCP: k.TCP, Unit: k.Unit, Process: k.Process,
			Interval: k.Interval, Timeout: k.Timeout, Fall: k.Fall, Rise: k.Rise, ActiveOnly: k.ActiveOnly, AsRoot: k.AsRoot,
		})
	}
	return list
}

func (a *agent) roleConfig(c *config.Config) role.Config {
	out := role.Config{
		Node: c.Node, StateDir: c.StateDir, Units: c.Units, Fence: c.Takeover.Fence, WatchdogDevice: c.Watchdog.Device,
		Hooks: role.Hooks{
			BeforeActive: c.Hooks.BeforeActive, OnActive: c.Hooks.OnActive, OnStandby: c.Hooks.OnStandby,
			AfterStandby: c.Hooks.AfterStandby, OnFault: c.Hooks.OnFault, AsRoot: c.Hooks.AsRoot,
		},
		Resources:   resourceSpecs(c),
		HookTimeout: c.Hooks.Timeout, StopWithin: c.Takeover.StopWithin, Log: logConfig(c), Logger: a.log, Waiting: a.notifier.Extend,
		AnnounceRefresh: c.Announce.Refresh, Port: c.Port, Routes: c.Routes,
		Notify: func(e role.Event) { a.mail.post(roleReport(e)) },
	}
	for _, v := range c.VirtualAddresses {
		virtual := address.Virtual{Prefix: v.Prefix, Interface: v.Interface, Label: v.Label}
		copy(virtual.MAC[:], v.VirtualMAC)
		out.Addresses = append(out.Addresses, virtual)
	}
	return out
}
