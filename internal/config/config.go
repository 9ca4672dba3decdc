// Package config reads, checks and compares regent's configuration.
//
// A file in YAML, TOML or JSON is first parsed into a tree that remembers
// lines and spellings. Viper lays flags and REGENT_* variables over that tree,
// and the result is turned into the typed Config, with every fault collected
// on the way.
package config

import (
	"log/slog"
	"math"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/role/route"
)

// Where things are unless the operator says otherwise.
const (
	DefaultPath     = "/etc/regent/regent.yaml"
	DefaultKeyFile  = "/etc/regent/cluster.key"
	DefaultStateDir = "/var/lib/regent"
	DefaultSocket   = "/run/regent/regent.sock"
	DefaultPort     = 7577
)

const (
	// Forever is Election.BootWait for "forever". A century outlasts any box
	// and, unlike the largest Duration, can be added to a time.
	Forever = 100 * 365 * 24 * time.Hour
	// Unlimited is Freshness.MaxLag for "unlimited".
	Unlimited uint64 = math.MaxUint64
)

// Config is a checked configuration with every default filled in. It is not
// changed once loaded, so goroutines may share it.
type Config struct {
	Path     string // the file that it was read from
	Cluster  string
	Node     string // this box's name
	KeyFile  string // empty on a managed node
	StateDir string
	Socket   string
	Port     uint16 // Port+2 is valid too

	Supervisors []Member
	Witnesses   []Member

	Required []Group
	Probes   Probes
	Checks   []Check

	VirtualAddresses []VirtualAddress
	Routes           []route.Route
	Announce         Announce
	Resources        []Resource
	Units            []string
	Hooks            Hooks

	Damping   Damping
	Heartbeat Heartbeat
	Election  Election
	Features  Features
	Takeover  Takeover
	Watchdog  Watchdog
	Freshness Freshness
	Fleet     Fleet
	HTTP      HTTP
	Log       Log

	Keys     keys.Ring      // the content of KeyFile; nil on a managed node
	NodeKeys []keys.NodeKey // the content of Fleet.KeyFile; on a managed node only
	Warnings []Fault        // what is allowed but probably not meant
}

// Member is a supervisor or a witness.
type Member struct {
	Name      string
	ID        uint32       // the failover priority, from 1; 0 for a witness
	Addresses []netip.Addr // the n-th addresses of two members form one path
	Allowed   bool         // may lead, until set at run time; false for a witness
	Fence     *Fence       // how it is switched off; nil if it has no fence agent
}

// Group is one entry of "required". It has either Interfaces or NodesPercent.
type Group struct {
	Name         string
	Interfaces   []string
	MinUp        int
	Probes       []Probe
	NodesPercent int // the share of known managed nodes that must be heard, 1 to 100; else 0
}

// Probe is a target that a group must reach.
type Probe struct {
	Addr netip.Addr
	Port uint16 // a TCP port, or 0 for ICMP echo
}

// String returns the target as it is written in the file.
func (p Probe) String() string {
	if p.Port == 0 {
		return p.Addr.String()
	}
	return "tcp://" + netip.AddrPortFrom(p.Addr, p.Port).String()
}

// Probes times the probes of all groups.
type Probes struct {
	Interval time.Duration
	Fall     int
}

// Command is a program and its arguments, or nil for none. What the file gives
// as a string is here as {"/bin/sh", "-c", string}.
type Command []string

// Check is a service check. Exactly one of Command, HTTP, TCP, Unit and Process is set.
type Check struct {
	Name       string
	Command    Command
	HTTP       string // a URL
	TCP        string // host:port
	Unit       string
	Process    string // a name, as ps shows it but whole
	Interval   time.Duration
	Timeout    time.Duration
	Fall, Rise int
	ActiveOnly bool
	AsRoot     bool // Command runs as root
}

// VirtualAddress is an address that the active holds.
type VirtualAddress struct {
	Prefix     netip.Prefix // the address itself with its prefix length, not masked
	Interface  string
	Label      string           // IPv4 only; may be empty
	VirtualMAC net.HardwareAddr // nil for the interface's own
}

// Hooks are the commands that run when the role changes.
type Hooks struct {
	BeforeActive, OnActive, OnStandby Command
	AfterStandby, OnFault             Command       // nobody waits for these
	AsRoot                            bool          // every hook runs as root
	OnChange                          Command       // on managed nodes
	Timeout                           time.Duration // for each hook, and for takeover.fence
}

// Damping delays the news that a group is up again.
type Damping struct{ UpHold, UpStable time.Duration }

// Heartbeat times the messages between members.
type Heartbeat struct {
	Interval, Timeout time.Duration
	BoxTimeout        time.Duration // for an active whose kernel is silent too; 0 for off
}

// Election holds the waits that keep the role from moving needlessly.
type Election struct{ Settle, Immunity, BootWait, PreemptAfter time.Duration }

// Features are the feature flags' values until they are set at run time.
type Features struct{ InterfaceElection, AutoFailover, Preempt bool }

// Announce times the announcements of the virtual addresses.
type Announce struct {
	Refresh time.Duration // between announcements while nothing changes; 0 for never
}

// Takeover says what must hold before an active is replaced.
type Takeover struct {
	AddressCheck bool
	IgnoreMACs   []net.HardwareAddr // whose answers to the address check do not count
	Confirm      Confirm
	Fence        Command
	// StopWithin bounds the time that an active takes to stop its units and run
	// on_standby; 0 for no bound.
	StopWithin   time.Duration
	OnFailedStop FailedStop
}

// FailedStop is what a successor without a fence does when the old active
// could not stop everything.
type FailedStop string

// The values of takeover.on_failed_stop.
const (
	FailedStopProceed FailedStop = "proceed"
	FailedStopBlock   FailedStop = "block"
)

// Confirm is who must confirm that the active is gone.
type Confirm string

// The values of takeover.confirm.
const (
	ConfirmNone  Confirm = "none"
	ConfirmNodes Confirm = "nodes"
)

// Watchdog names the hardware watchdog, if one is used.
type Watchdog struct{ Device string }

// Freshness says how the age of a supervisor's data counts.
type Freshness struct {
	File    string // empty: the documents' version counts
	MaxLag  uint64 // 0 allows no lag at all; see Unlimited
	CatchUp time.Duration
}

// Fleet holds the settings for managed nodes.
type Fleet struct{ KeyFile string }

// Enabled reports whether the cluster has managed nodes.
func (f Fleet) Enabled() bool { return f.KeyFile != "" }

// HTTP is the read-only listener, which is off while Listen is empty.
type HTTP struct{ Listen string }

// Log says what is logged and how.
type Log struct {
	Level  slog.Level
	Format LogFormat
}

// LogFormat is the form of log records.
type LogFormat string

// The values of log.format.
const (
	LogAuto    LogFormat = "auto"
	LogJournal LogFormat = "journal"
	LogText    LogFormat = "text"
	LogJSON    LogFormat = "json"
)

// Mode is how the cluster makes sure of one active.
type Mode string

// The modes.
const (
	ModePair   Mode = "pair"
	ModeQuorum Mode = "quorum"
)

// Mode is ModeQuorum with a witness or a third supervisor, else ModePair.
func (c *Config) Mode() Mode {
	if len(c.Witnesses) > 0 || len(c.Supervisors) > 2 {
		return ModeQuorum
	}
	return ModePair
}

// Kind is what a box is to its cluster.
type Kind string

// The kinds.
const (
	KindSupervisor  Kind = "supervisor"
	KindWitness     Kind = "witness"
	KindManagedNode Kind = "managed node"
)

// Kind returns what this box is.
func (c *Config) Kind() Kind {
	if c.KeyFile == "" && c.Fleet.Enabled() {
		return KindManagedNode
	}
	if _, ok := find(c.Witnesses, c.Node); ok {
		return KindWitness
	}
	return KindSupervisor
}

// Members returns the supervisors and then the witnesses.
func (c *Config) Members() []Member { return slices.Concat(c.Supervisors, c.Witnesses) }

// Self returns this box's entry. A managed node's has a name only.
func (c *Config) Self() Member {
	if m, ok := find(c.Members(), c.Node); ok {
		return m
	}
	return Member{Name: c.Node}
}

func find(members []Member, name string) (Member, bool) {
	i := slices.IndexFunc(members, func(m Member) bool { return m.Name == name })
	if i < 0 {
		return Member{}, false
	}
	return members[i], true
}

// Defaults returns the settings that a file need not spell out. It has no
// cluster name, node, members or keys.
func Defaults() *Config {
	return &Config{
		KeyFile:   DefaultKeyFile,
		StateDir:  DefaultStateDir,
		Socket:    DefaultSocket,
		Port:      DefaultPort,
		Probes:    Probes{Interval: 200 * time.Millisecond, Fall: 3},
		Hooks:     Hooks{Timeout: 10 * time.Second},
		Damping:   Damping{UpHold: 30 * time.Second},
		Heartbeat: Heartbeat{Interval: 50 * time.Millisecond, Timeout: 300 * time.Millisecond},
		Election: Election{
			Settle: 2 * time.Second, Immunity: 15 * time.Second,
			BootWait: 5 * time.Second, PreemptAfter: 5 * time.Minute,
		},
		Features:  Features{InterfaceElection: true, AutoFailover: true},
		Takeover:  Takeover{AddressCheck: true, Confirm: ConfirmNone, OnFailedStop: FailedStopProceed},
		Announce:  Announce{Refresh: time.Minute},
		Freshness: Freshness{MaxLag: 1000, CatchUp: 5 * time.Second},
		Log:       Log{Level: slog.LevelInfo, Format: LogAuto},
	}
}
