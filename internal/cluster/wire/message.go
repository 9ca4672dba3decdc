package wire

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/data/documents"
)

// A Message is the content of one datagram: a heartbeat, a farewell, a profile,
// or a part of one that is too large.
type Message struct {
	Beat     *election.Beat     `cbor:"1,keyasint,omitempty"`
	Farewell *election.Farewell `cbor:"2,keyasint,omitempty"`
	Profile  *Profile           `cbor:"3,keyasint,omitempty"`
	Part     *Part              `cbor:"8,keyasint,omitempty"`

	// These go with a heartbeat.
	Data     documents.Summary `cbor:"4,keyasint,omitzero"`
	Revision uint64            `cbor:"5,keyasint,omitempty"` // of the sender's profile
	Wants    []string          `cbor:"6,keyasint,omitempty"` // the peers whose profile it lacks
	// Reassembles says that the sender understands parts. The transport sets it.
	Reassembles bool `cbor:"7,keyasint,omitempty"`
}

// A Profile is what a member says of itself for people to read. It is too large
// for every heartbeat, and is sent when it changes or is asked for.
type Profile struct {
	From        string `cbor:"1,keyasint"`
	Incarnation uint64 `cbor:"2,keyasint"`
	Revision    uint64 `cbor:"3,keyasint"`

	Groups []Group `cbor:"4,keyasint,omitempty"`
	Checks []Check `cbor:"5,keyasint,omitempty"`
	// MACs are those from which it answers for the virtual addresses.
	MACs [][]byte `cbor:"6,keyasint,omitempty"`
	// Shared holds the settings on which members must agree.
	Shared map[string]string `cbor:"7,keyasint,omitempty"`
	// Elected is the election that last appointed it, ElectedAgo ago.
	Elected    *election.Record `cbor:"8,keyasint,omitempty"`
	ElectedAgo time.Duration    `cbor:"9,keyasint,omitempty"`
	// Troubles are its role's problems, and Unfit the reasons why it cannot
	// carry the role.
	Troubles []string `cbor:"10,keyasint,omitempty"`
	Unfit    []string `cbor:"11,keyasint,omitempty"`
	// Bystanders are MACs that it has seen answer for a virtual address beside its holder.
	Bystanders [][]byte   `cbor:"12,keyasint,omitempty"`
	Resources  []Resource `cbor:"13,keyasint,omitempty"`
}

// A Group is a required group in a Profile.
type Group struct {
	Name   string        `cbor:"1,keyasint"`
	Raw    bool          `cbor:"2,keyasint,omitempty"`
	Damped bool          `cbor:"3,keyasint,omitempty"`
	Wait   time.Duration `cbor:"4,keyasint,omitempty"` // as of sending
	Flaps  uint64        `cbor:"5,keyasint,omitempty"`
	Detail string        `cbor:"6,keyasint,omitempty"`
}

// A Check is a service check in a Profile.
type Check struct {
	Name    string `cbor:"1,keyasint"`
	Passing bool   `cbor:"2,keyasint,omitempty"`
	Detail  string `cbor:"3,keyasint,omitempty"`
}

// A Resource is a configured resource in a Profile.
type Resource struct {
	Name        string `cbor:"1,keyasint"`
	State       string `cbor:"2,keyasint"` // as status words it, since a later release may know more
	LastError   string `cbor:"3,keyasint,omitempty"`
	LastErrorAt int64  `cbor:"4,keyasint,omitempty"` // in Unix seconds
	Failures    uint64 `cbor:"5,keyasint,omitempty"`
	Restarts    uint64 `cbor:"6,keyasint,omitempty"`
}
