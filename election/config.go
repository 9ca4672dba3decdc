package election

import (
	"time"

	"github.com/regent/regent/damping"
)

// A Member is a supervisor or a witness.
type Member struct {
	Name    string
	ID      uint32 // the failover priority; 0 marks a witness
	Allowed bool   // until an operator sets it
}

// Config holds one member's settings.
type Config struct {
	Self    string
	Members []Member // Self included
	// Quorum makes the role depend on a lease from a majority of Members.
	Quorum bool

	Interval, Timeout time.Duration // of heartbeats
	// BoxTimeout, if not zero, is the silence after which the active of a pair
	// counts as dead if its kernel does not answer either.
	BoxTimeout time.Duration
	Damping    damping.Config

	Settle, Immunity, BootWait, PreemptAfter time.Duration
	// Features holds each flag's value until an operator sets it.
	Features map[Feature]bool

	// What must hold before a silent active is replaced. ConfirmNodes applies
	// without Quorum only. With it, only the duties wait for the fence.
	AddressCheck, ConfirmNodes, Fence bool
	// Fenceable names the supervisors that can be fenced although Fence, which
	// stands for all of them, is not set.
	Fenceable []string
	// Without a fence, the duties wait StopWithin for a silent active, and with
	// BlockOnFailedStop for as long as a peer says that it failed to stop its own.
	StopWithin        time.Duration
	BlockOnFailedStop bool

	MaxLag  uint64
	CatchUp time.Duration
}

// A Feature is a flag of the gate.
type Feature string

// The features.
const (
	InterfaceElection Feature = "interface_election" // links trigger elections and count in them
	AutoFailover      Feature = "auto_failover"      // not only operators move the role
	Preempt           Feature = "preempt"            // the highest id gets the role back
)

// Features lists the features.
func Features() []Feature { return []Feature{InterfaceElection, AutoFailover, Preempt} }
