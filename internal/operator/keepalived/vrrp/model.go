// Package vrrp is what a keepalived configuration means, as far as VRRP goes:
// its instances, their groups, and what they track.
//
// [Read] notes the fate of every statement whose meaning it settles itself. The
// others are kept beside their values, for whoever translates those.
package vrrp

import (
	"net"
	"net/netip"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/conf"
)

// The priorities that keepalived gives a meaning.
const (
	DefaultPriority = 100
	OwnerPriority   = 255
)

// Given is a value with the statement that set it. At is nil for a default.
type Given[T bool | int | string | time.Duration | netip.Addr] struct {
	Value T
	At    *conf.Statement
}

// Config is one box's configuration.
type Config struct {
	Roles []*Role

	RouterID         Given[string]
	DefaultInterface string
	ScriptUser       Given[string]
	ScriptGroup      string
	ScriptSecurity   *conf.Statement
	Refresh          Given[time.Duration]
	// Balancer is what keepalived needs to go on as a load balancer, or nil if it is none.
	Balancer []*conf.Statement
}

// A Role is what moves as one: a sync group, or an instance outside any.
type Role struct {
	Name      string
	Group     *Group // nil for a lone instance
	Instances []*Instance
}

// Watch is what both instances and groups have.
type Watch struct {
	At       *conf.Statement
	Name     string
	Tracks   []Track
	Notifies []Notify
}

// A Group is a vrrp_sync_group.
type Group struct {
	Watch
	// Weighs says that its instances may use weights.
	Weighs  bool
	members []*conf.Statement
}

// An Instance is a vrrp_instance.
type Instance struct {
	Watch
	Interface Given[string]
	Untracked *conf.Statement // dont_track_primary
	VRID      Given[int]

	// Master, Priority, NoPreempt and PreemptDelay have the values that take
	// effect, which keepalived derives from one another.
	Master       Given[bool]
	Priority     Given[int]
	NoPreempt    Given[bool]
	PreemptDelay Given[time.Duration]

	Source Given[netip.Addr]
	Peers  []Given[netip.Addr]

	Addresses []Address
	Routes    []*conf.Statement
	VMAC      VMAC
	Refresh   Given[time.Duration]

	family family
	strict Given[bool]
	accept Given[bool]
}

// VMAC is an instance's use of a virtual MAC.
type VMAC struct {
	At        *conf.Statement // use_vmac, if given
	Elsewhere *conf.Statement // use_vmac_addr, if given
	Link      string          // the name of its interface, if given
	MAC       net.HardwareAddr
}

// An Address is an entry of virtual_ipaddress or virtual_ipaddress_excluded.
type Address struct {
	At            *conf.Statement
	Prefix        netip.Prefix
	Device, Label string
	VMAC, NoTrack bool
	// Options are those of ip(8) that it has besides.
	Options []string
}

// TrackKind says what is tracked.
type TrackKind string

// The kinds, named by their keywords.
const (
	TrackInterface TrackKind = "track_interface"
	TrackScript    TrackKind = "track_script"
	TrackProcess   TrackKind = "track_process"
	TrackFile      TrackKind = "track_file"
)

// Weight is by how much a tracked thing changes the priority. Zero means that
// its failure is a fault.
type Weight struct {
	Given[int]
	Reverse bool
}

// A Track is an entry of one of the track_ lists.
type Track struct {
	At     *conf.Statement
	Kind   TrackKind
	Name   string
	Weight Weight
	// Tracker is nil for an interface.
	Tracker *Tracker
	// Early says that the entry comes before its tracker's definition, so that keepalived did not find it.
	Early bool
}

// A Tracker is a vrrp_script, a vrrp_track_process or a track_file.
type Tracker struct {
	At     *conf.Statement
	Weight Weight

	Script            Script
	Interval, Timeout time.Duration
	Rise, Fall        int

	Process        []string
	Match          ParamMatch
	FullCommand    bool
	Least, Most    int // processes; Most is -1 without a limit
	UpDelay, Delay time.Duration

	File string
}

// ParamMatch says how a process's arguments are compared.
type ParamMatch string

// The ways to compare. The zero value does not.
const (
	MatchExact   ParamMatch = "exact"
	MatchPartial ParamMatch = "partial"
	MatchInitial ParamMatch = "initial"
)

// A Script is a command that keepalived runs.
type Script struct {
	At *conf.Statement
	// Text is the command without its outer quotes, and Args is how keepalived splits it.
	Text        string
	Args        []string
	User, Group string
}

// State is what a notify script is told.
type State string

// The states. AnyState marks the script of the plain notify keyword.
const (
	Master   State = "MASTER"
	Backup   State = "BACKUP"
	Fault    State = "FAULT"
	Stop     State = "STOP"
	AnyState State = ""
)

// A Notify is a script that runs on entering a state.
type Notify struct {
	State State
	Script
}

// family is an instance's IP version, which its first address of any kind settles.
type family int

// admits tells whether the address is of the family, and settles it if it is open.
func (f *family) admits(addr netip.Addr) bool {
	if *f == 0 {
		*f = family(addr.BitLen())
	}
	return *f == family(addr.BitLen())
}
