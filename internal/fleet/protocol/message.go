// Package protocol is what supervisors and managed nodes say to each other.
//
// A node sends a [Heartbeat] over UDP and gets a [Notice] back. Heartbeats are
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
	// MaxRate is how many heartbeats a second a supervisor takes from one node.
	MaxRate = 50
	// MaxDatagram fits the smallest IPv6 MTU.
	MaxDatagram = 1200

	// ActiveInterval is the longest pause between heartbeats to the active.
	ActiveInterval = 500 * time.Millisecond
	// StandbyInterval is that between heartbeats to a standby.
	StandbyInterval = time.Second
	// AnswerTimeout is how long a heartbeat may go unanswered, or be overdue, before the
	// other side counts as lost.
	AnswerTimeout = 400 * time.Millisecond
	// RetryInterval fits three repeats of a heartbeat into AnswerTimeout.
	RetryInterval = 100 * time.Millisecond
	// MaxBackoff is the longest pause between heartbeats to a lost supervisor.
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

// Heartbeat registers a node with one supervisor and keeps it alive there.
type Heartbeat struct {
	Node string `cbor:"1,keyasint"`
	// Incarnation rises with each start of the node, and Seq with each heartbeat.
	Incarnation uint64 `cbor:"2,keyasint"`
	Seq         uint64 `cbor:"3,keyasint"`
	// Key is the node's half of the session, and Offer the supervisor's. Both are
	// new with each start, so a heartbeat cannot be replayed to another supervisor,
	// or to the same one after a restart.
	Key   PublicKey `cbor:"4,keyasint"`
	Offer PublicKey `cbor:"5,keyasint"`
	// Ack is the Seq of the last notice taken from this supervisor.
	Ack uint64 `cbor:"6,keyasint,omitempty"`
	// Epoch is the highest that the node has seen. Lost names that epoch's
	// active while the node does not hear it. Only supervisors of the first
	// release read Lost; later ones go by Misses.
	Epoch uint64 `cbor:"7,keyasint,omitempty"`
	Lost  string `cbor:"8,keyasint,omitempty"`
	// Fast promises the next heartbeat within ActiveInterval, not StandbyInterval.
	Fast bool `cbor:"9,keyasint,omitempty"`
	// Hears and Misses sort the supervisors by whether they answer the node. One
	// that has not yet had AnswerTimeout to answer is in neither.
	Hears  []string `cbor:"10,keyasint,omitempty"`
	Misses []string `cbor:"11,keyasint,omitempty"`
	// Roster identifies the node's copy of the roster.
	Roster Digest `cbor:"12,keyasint,omitempty"`
}

// Interval is the longest pause before the heartbeat after b.
func (b Heartbeat) Interval() time.Duration {
	if b.Fast {
		return ActiveInterval
	}
	return StandbyInterval
}

func (b Heartbeat) valid() bool {
	return ValidName(b.Node) && (b.Lost == "" || ValidName(b.Lost)) && validNames(b.Hears) && validNames(b.Misses)
}

// View is what a supervisor tells the nodes about the cluster.
type View struct {
	// Active is empty while the supervisor knows of none.
	Active string            `cbor:"1,keyasint,omitempty"`
	Epoch  uint64            `cbor:"2,keyasint,omitempty"`
	Data   documents.Summary `cbor:"3,keyasint"`
}

// Notice answers a heartbeat or, with Poke, asks for one.
type Notice struct {
	Supervisor string `cbor:"1,keyasint"`
	// Seq rises with each notice of one run of the supervisor, by any amount.
	Seq uint64 `cbor:"2,keyasint"`
	// Echo is the Seq of the last heartbeat that the supervisor got from the node.
	Echo uint64 `cbor:"3,keyasint"`
	View View   `cbor:"4,keyasint"`
	Poke bool   `cbor:"5,keyasint,omitempty"`
	// Offer is the supervisor's half of the session. Only a signed notice has it.
	Offer   *PublicKey `cbor:"6,keyasint,omitempty"`
	Refusal Refusal    `cbor:"7,keyasint,omitempty"`
	// Incarnation comes with RefusedOutdated. The node must use a higher one.
	Incarnation uint64 `cbor:"8,keyasint,omitempty"`
	// Roster identifies the active's roster, and is zero from anyone else.
	// Changes lead there from the node's copy; without them it must be fetched.
	Roster  Digest  `cbor:"9,keyasint,omitempty"`
	Changes []Entry `cbor:"10,keyasint,omitempty"`
}

func (n Notice) valid() bool {
	return ValidName(n.Supervisor) && (n.View.Active == "" || ValidName(n.View.Active)) && validEntries(n.Changes)
}

// Refusal is why a supervisor did not take a heartbeat.
type Refusal uint8

// The refusals. Zero is none.
const (
	// RefusedFull: MaxNodes are known already.
	RefusedFull Refusal = iota + 1
	// RefusedRate: the node sends more than MaxRate.
	RefusedRate
	// RefusedInUse: a later incarnation of that name is alive.
	RefusedInUse
	// RefusedOutdated: a later incarnation was seen and is gone, as when a node
	// has lost its disk.
	RefusedOutdated
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9._-]+$`)

// ValidName reports whether the configuration would take name for a box.
func ValidName(name string) bool { return len(name) <= 63 && namePattern.MatchString(name) }

func validNames(names []string) bool {
	return len(names) <= MaxSupervisors && !slices.ContainsFunc(names, func(name string) bool { return !ValidName(name) })
}
