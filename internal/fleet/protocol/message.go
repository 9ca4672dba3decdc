// Package protocol is what supervisors and managed nodes say to each other.
//
// A node sends a [Beat] over UDP and gets a [Notice] back. Beats are
// authenticated with the secret that all nodes share. Notices must not be, or
// one node could forge them for another: the first is signed with the
// supervisors' key and offers a session (X25519), and the rest carry that
// session's cheap MAC. What does not fit a datagram goes over TLS.
package protocol

import (
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/regent/regent/internal/data/documents"
)

const (
	// MaxNodes is how many managed nodes a cluster can know.
	MaxNodes = 5000
	// MaxRate is how many beats a second a supervisor takes from one node.
	MaxRate = 50
	// MaxDatagram fits the smallest IPv6 MTU.
	MaxDatagram = 1200

	// ActiveInterval is the longest pause between beats to the active.
	ActiveInterval = 500 * time.Millisecond
	// StandbyInterval is that between beats to a standby.
	StandbyInterval = time.Second
	// Patience is how long a beat may go unanswered, or be overdue, before the
	// other side counts as lost.
	Patience = 400 * time.Millisecond
	// RetryInterval fits three repeats of a beat into Patience.
	RetryInterval = 100 * time.Millisecond
	// MaxBackoff is the longest pause between beats to a lost supervisor.
	MaxBackoff = 2 * time.Second

	// MaxSupervisors is more than a configuration may list.
	MaxSupervisors = 8
)

// Port returns the managed nodes' port in a cluster with that `port` setting.
// It leaves the one between them to http.listen.
func Port(clusterPort uint16) uint16 { return clusterPort + 2 }

// Addresses returns where a supervisor with those addresses serves managed nodes.
func Addresses(supervisor []netip.Addr, clusterPort uint16) []netip.AddrPort {
	all := make([]netip.AddrPort, len(supervisor))
	for i, address := range supervisor {
		all[i] = netip.AddrPortFrom(address, Port(clusterPort))
	}
	return all
}

// Beat registers a node with one supervisor and keeps it alive there.
type Beat struct {
	Node string `cbor:"1,keyasint"`
	// Generation rises with each start of the node, and Seq with each beat.
	Generation uint64 `cbor:"2,keyasint"`
	Seq        uint64 `cbor:"3,keyasint"`
	// Key is new with each start. Offer is the supervisor's, which is too, so a
	// beat means nothing to another supervisor or after a restart.
	Key   PublicKey `cbor:"4,keyasint"`
	Offer PublicKey `cbor:"5,keyasint"`
	// Ack is the Seq of the last notice taken from this supervisor.
	Ack uint64 `cbor:"6,keyasint,omitempty"`
	// Epoch is the highest that the node has seen. Lost names that epoch's
	// active while the node does not hear it. Only supervisors of the first
	// release read Lost; later ones go by Misses.
	Epoch uint64 `cbor:"7,keyasint,omitempty"`
	Lost  string `cbor:"8,keyasint,omitempty"`
	// Fast promises the next beat within ActiveInterval, not StandbyInterval.
	Fast bool `cbor:"9,keyasint,omitempty"`
	// Hears and Misses sort the supervisors by whether they answer the node. One
	// that has not yet had Patience to answer is in neither.
	Hears  []string `cbor:"10,keyasint,omitempty"`
	Misses []string `cbor:"11,keyasint,omitempty"`
	// Roster identifies the node's copy of the roster.
	Roster Digest `cbor:"12,keyasint,omitempty"`
}

// Interval is the longest pause before the beat after b.
func (b Beat) Interval() time.Duration {
	if b.Fast {
		return ActiveInterval
	}
	return StandbyInterval
}

func (b Beat) valid() bool {
	return ValidName(b.Node) && (b.Lost == "" || ValidName(b.Lost)) && validNames(b.Hears) && validNames(b.Misses)
}

// View is a supervisor's word on the cluster.
type View struct {
	// Active is empty while the supervisor knows of none.
	Active string            `cbor:"1,keyasint,omitempty"`
	Epoch  uint64            `cbor:"2,keyasint,omitempty"`
	Data   documents.Summary `cbor:"3,keyasint"`
}

// Notice answers a beat or, with Poke, asks for one.
type Notice struct {
	Supervisor string `cbor:"1,keyasint"`
	// Seq rises with each notice of one run of the supervisor.
	Seq uint64 `cbor:"2,keyasint"`
	// Echo is the Seq of the last beat that the supervisor got from the node.
	Echo uint64 `cbor:"3,keyasint"`
	View View   `cbor:"4,keyasint"`
	Poke bool   `cbor:"5,keyasint,omitempty"`
	// Offer is the supervisor's half of the session. Only a signed notice has it.
	Offer   *PublicKey `cbor:"6,keyasint,omitempty"`
	Refusal Refusal    `cbor:"7,keyasint,omitempty"`
	// Generation is the one to outdo, with RefusedOutdated.
	Generation uint64 `cbor:"8,keyasint,omitempty"`
	// Roster identifies the active's roster, and is zero from anyone else.
	// Changes lead there from the node's copy; without them it must be fetched.
	Roster  Digest  `cbor:"9,keyasint,omitempty"`
	Changes []Entry `cbor:"10,keyasint,omitempty"`
}

func (n Notice) valid() bool {
	return ValidName(n.Supervisor) && (n.View.Active == "" || ValidName(n.View.Active)) && validEntries(n.Changes)
}

// Refusal is why a supervisor did not take a beat.
type Refusal uint8

// The refusals. Zero is none.
const (
	// RefusedFull: MaxNodes are known already.
	RefusedFull Refusal = iota + 1
	// RefusedRate: the node sends more than MaxRate.
	RefusedRate
	// RefusedInUse: a later generation of that name is alive.
	RefusedInUse
	// RefusedOutdated: a later generation was seen and is gone, as when a node
	// has lost its disk.
	RefusedOutdated
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)

// ValidName reports whether the configuration would take name for a box.
func ValidName(name string) bool { return len(name) <= 63 && namePattern.MatchString(name) }

func validNames(names []string) bool {
	return len(names) <= MaxSupervisors && !slices.ContainsFunc(names, func(name string) bool { return !ValidName(name) })
}
