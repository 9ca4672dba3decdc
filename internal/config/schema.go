package config

import (
	"math"
	"time"
)

const (
	// A cluster has two to five supervisors.
	minSupervisors, maxSupervisors = 2, 5
	// maxWitnesses is enough to make any number of supervisors survive the
	// loss of a majority of them.
	maxWitnesses = 4
	// maxPaths bounds the packets of one heartbeat.
	maxPaths = 8
	// maxGroups and maxChecks bound the state that a heartbeat carries.
	maxGroups, maxChecks = 128, 64
	// maxAddresses bounds the virtual addresses, and maxIPv6Addresses those of
	// IPv6. Each must be renewed within a second, and the kernel's time for that
	// grows with the square of their number, much faster for IPv6.
	maxAddresses, maxIPv6Addresses = 4096, 512
	// maxEntries bounds every other list.
	maxEntries = 256
	// maxCount bounds fall and rise, beyond which a fault would never show.
	maxCount = 1000
	// minInterval is the shortest timer that the scheduler honours.
	minInterval = time.Millisecond
	// minBoxTimeout leaves each ping a millisecond.
	minBoxTimeout = 8 * time.Millisecond
	// minPollInterval keeps probes and checks from flooding their targets.
	minPollInterval = 10 * time.Millisecond
	// minRefresh keeps announcements, which are broadcasts, from flooding the link.
	minRefresh = 100 * time.Millisecond
)

// settings lists every key outside a list's entries, bound to its place in c.
func settings(c *Config) []field {
	return []field{
		{"cluster", scalar(&c.Cluster, label)},
		{"node", scalar(&c.Node, boxName)},
		{"key_file", path(&c.KeyFile)},
		{"state_dir", path(&c.StateDir)},
		{"socket", path(&c.Socket)},
		{"port", scalar(&c.Port, number[uint16](1, math.MaxUint16-2))}, // managed nodes use port+2
		{"supervisors", list(&c.Supervisors, maxSupervisors, supervisor)},
		{"witnesses", list(&c.Witnesses, maxWitnesses, witness)},
		{"required", list(&c.Required, maxGroups, group)},
		{"probes.interval", scalar(&c.Probes.Interval, duration(minPollInterval))},
		{"probes.fall", scalar(&c.Probes.Fall, number(1, maxCount))},
		{"checks", list(&c.Checks, maxChecks, check)},
		{"virtual_addresses", list(&c.VirtualAddresses, maxAddresses, virtualAddress)},
		{"routes", list(&c.Routes, maxEntries, routeEntry)},
		{"announce.refresh", scalar(&c.Announce.Refresh, durationOrNever(minRefresh))},
		{"resources", list(&c.Resources, maxResources, resourceEntry)},
		{"units", scalars(&c.Units, maxEntries, unitName)},
		{"hooks.before_active", command(&c.Hooks.BeforeActive)},
		{"hooks.on_active", command(&c.Hooks.OnActive)},
		{"hooks.on_standby", command(&c.Hooks.OnStandby)},
		{"hooks.after_standby", command(&c.Hooks.AfterStandby)},
		{"hooks.on_fault", command(&c.Hooks.OnFault)},
		{"hooks.as_root", scalar(&c.Hooks.AsRoot, boolean)},
		{"hooks.on_change", command(&c.Hooks.OnChange)},
		{"hooks.timeout", scalar(&c.Hooks.Timeout, duration(minInterval))},
		{"damping.up_hold", scalar(&c.Damping.UpHold, duration(0))},
		{"damping.up_stable", scalar(&c.Damping.UpStable, duration(0))},
		{"heartbeat.interval", scalar(&c.Heartbeat.Interval, duration(minInterval))},
		{"heartbeat.timeout", scalar(&c.Heartbeat.Timeout, duration(minInterval))},
		{"heartbeat.box_timeout", scalar(&c.Heartbeat.BoxTimeout, orWord("", 0, orWord("off", 0, durationOrNever(minBoxTimeout))))},
		{"election.settle", scalar(&c.Election.Settle, duration(0))},
		{"election.immunity", scalar(&c.Election.Immunity, duration(0))},
		{"election.boot_wait", scalar(&c.Election.BootWait, orWord("forever", Forever, duration(0)))},
		{"election.preempt_after", scalar(&c.Election.PreemptAfter, duration(0))},
		{"features.interface_election", scalar(&c.Features.InterfaceElection, boolean)},
		{"features.auto_failover", scalar(&c.Features.AutoFailover, boolean)},
		{"features.preempt", scalar(&c.Features.Preempt, boolean)},
		{"takeover.address_check", scalar(&c.Takeover.AddressCheck, boolean)},
		{"takeover.ignore_macs", scalars(&c.Takeover.IgnoreMACs, maxEntries, macAddress)},
		{"takeover.confirm", scalar(&c.Takeover.Confirm, choice(ConfirmNone, ConfirmNodes))},
		{"takeover.fence", command(&c.Takeover.Fence)},
		{"takeover.stop_within", scalar(&c.Takeover.StopWithin, duration(0))},
		{"takeover.on_failed_stop", scalar(&c.Takeover.OnFailedStop, choice(FailedStopProceed, FailedStopBlock))},
		{"watchdog.device", optionalPath(&c.Watchdog.Device)},
		{"freshness.file", optionalPath(&c.Freshness.File)},
		{"freshness.max_lag", scalar(&c.Freshness.MaxLag, orWord("unlimited", Unlimited, number[uint64](0, math.MaxInt64)))},
		{"freshness.catch_up", scalar(&c.Freshness.CatchUp, duration(0))},
		{"fleet.key_file", optionalPath(&c.Fleet.KeyFile)},
		{"http.listen", scalar(&c.HTTP.Listen, orWord("", "", hostPort))},
		{"log.level", scalar(&c.Log.Level, logLevel)},
		{"log.format", scalar(&c.Log.Format, choice(LogAuto, LogJournal, LogText, LogJSON))},
	}
}

func settingKeys() []string { return fieldNames(settings(&Config{})) }

func supervisor(m *Member) readFunc {
	return func(r *reader, key string, v *value) {
		m.Allowed = true
		own := []field{
			{"id", scalar(&m.ID, number[uint32](1, math.MaxUint32))},
			{"allowed", scalar(&m.Allowed, boolean)},
			{"fence", fenceOf(&m.Fence)},
		}
		if r.member(key, v, m, own...) {
			r.need(key+".id", "give each supervisor a number of its own; the higher one wins a tie")
		}
	}
}

func witness(m *Member) readFunc {
	return func(r *reader, key string, v *value) { r.member(key, v, m) }
}

func (r *reader) member(key string, v *value, m *Member, own ...field) bool {
	common := []field{
		{"name", scalar(&m.Name, boxName)},
		{"addresses", scalars(&m.Addresses, maxPaths, memberAddress)},
	}
	if !r.table(key, v, append(common, own...)) {
		return false
	}
	r.need(key+".name", "give the box's host name")
	if len(m.Addresses) == 0 && !r.faulty[key+".addresses"] {
		r.fault(key+".addresses", "is missing or empty", "list the box's own address on each heartbeat path")
	}
	return true
}

func group(g *Group) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeScalar {
			if scalar(&g.Name, interfaceName)(r, key, v); !r.faulty[key] {
				g.Interfaces, g.MinUp = []string{g.Name}, 1
				scalar(&g.Name, label)(r, key, v)
			}
			return
		}
		fields := []field{
			{"name", scalar(&g.Name, label)},
			{"interfaces", scalars(&g.Interfaces, maxEntries, interfaceName)},
			{"min_up", scalar(&g.MinUp, number(1, maxEntries))},
			{"probe", scalars(&g.Probes, maxEntries, probeTarget)},
			{"nodes", scalar(&g.NodesPercent, percentage)},
		}
		if r.table(key, v, fields) {
			r.need(key+".name", "name the group; status and the log call it that")
			r.groupRules(key, g)
		}
	}
}

func check(k *Check) readFunc {
	return func(r *reader, key string, v *value) {
		*k = Check{Interval: time.Second, Timeout: time.Second, Fall: 2, Rise: 2}
		fields := []field{
			{"name", scalar(&k.Name, label)},
			{"command", command(&k.Command)},
			{"http", scalar(&k.HTTP, webURL)},
			{"tcp", scalar(&k.TCP, tcpTarget)},
			{"unit", scalar(&k.Unit, unitName)},
			{"process", scalar(&k.Process, processName)},
			{"interval", scalar(&k.Interval, duration(minPollInterval))},
			{"timeout", scalar(&k.Timeout, duration(minInterval))},
			{"fall", scalar(&k.Fall, number(1, maxCount))},
			{"rise", scalar(&k.Rise, number(1, maxCount))},
			{"as_root", scalar(&k.AsRoot, boolean)},
			{"active_only", scalar(&k.ActiveOnly, boolean)},
		}
		if r.table(key, v, fields) {
			r.need(key+".name", "name the check; status and the log call it that")
			r.checkRules(key, k)
		}
	}
}
