package election

import "time"

// A Beat is a heartbeat: all that its sender has to say. Neither sender nor
// receiver may change one.
type Beat struct {
	From string `cbor:"1,keyasint"`
	// Life rises with each start of the sender.
	Life uint64 `cbor:"2,keyasint"`
	// Stamp is the time since that start. It is the sequence number too, and
	// when it comes back in an Echo or a Grant it tells how old that is.
	Stamp   time.Duration `cbor:"3,keyasint"`
	Timeout time.Duration `cbor:"4,keyasint"` // the sender's heartbeat timeout
	Echoes  []Echo        `cbor:"5,keyasint,omitempty"`

	Stance  Stance  `cbor:"6,keyasint"`
	Fitness Fitness `cbor:"7,keyasint"`
	Backs   Grant   `cbor:"8,keyasint,omitzero"`
	Offer   *Offer  `cbor:"9,keyasint,omitempty"`
	// Settings is attached while a peer's digest differs.
	Settings *Snapshot `cbor:"10,keyasint,omitempty"`
}

// An Echo names the last Beat from a peer that the sender still hears.
type Echo struct {
	_     struct{} `cbor:",toarray"`
	Node  string
	Life  uint64
	Stamp time.Duration
}

// A Stance is the part of a Beat whose every change is sent at once.
type Stance struct {
	Phase Phase  `cbor:"1,keyasint,omitempty"`
	Epoch uint64 `cbor:"2,keyasint,omitempty"` // of the term that it claims or holds
	// Spent promises that this life is done with every epoch up to it.
	Spent uint64 `cbor:"3,keyasint,omitempty"`
	// Floor is the highest epoch that anyone is known to have perhaps used.
	Floor uint64      `cbor:"4,keyasint,omitempty"`
	Last  Appointment `cbor:"5,keyasint,omitzero"`

	Unable  Obstacle `cbor:"6,keyasint,omitempty"` // why it is no candidate
	Waiting Obstacle `cbor:"7,keyasint,omitempty"` // why it does not fill a vacancy
	Barred  bool     `cbor:"8,keyasint,omitempty"` // it failed to take the role lately
	// Setback says why it last gave up a claim or refused an offer.
	Setback string `cbor:"9,keyasint,omitempty"`

	// Unheard marks an active that took the role without having heard a peer.
	Unheard bool `cbor:"10,keyasint,omitempty"`
	// Overrules and Yielded name the term of a rival active that lost, or won.
	Overrules Appointment `cbor:"11,keyasint,omitzero"`
	Yielded   Appointment `cbor:"12,keyasint,omitzero"`

	// Asks wants the standbys to measure afresh; Verified answers it.
	Asks     Ticket `cbor:"13,keyasint,omitzero"`
	Verified Ticket `cbor:"14,keyasint,omitzero"`

	Order   Order   `cbor:"15,keyasint,omitzero"`
	Refusal Refusal `cbor:"16,keyasint,omitzero"`

	// Digest sums up the settings in force, and Stored those on disk.
	Digest uint64 `cbor:"17,keyasint,omitempty"`
	Stored uint64 `cbor:"18,keyasint,omitempty"`

	// Placed is the last epoch for which it had the addresses in place.
	Placed uint64 `cbor:"19,keyasint,omitempty"`
}

// A Ticket identifies a request among all that any member ever makes.
type Ticket struct {
	Node string `cbor:"1,keyasint"`
	Life uint64 `cbor:"2,keyasint"`
	N    uint64 `cbor:"3,keyasint"`
}

// Fitness is what a supervisor measures of itself.
type Fitness struct {
	Healthy bool `cbor:"1,keyasint,omitempty"`
	// Up and Down hold a hash of each required group's name, by damped state.
	Up        []uint32  `cbor:"2,keyasint,omitempty"`
	Down      []uint32  `cbor:"3,keyasint,omitempty"`
	Freshness Freshness `cbor:"4,keyasint"`
	// Struck says that an active-only check fails on it or, on a standby, that
	// it is unhealthy only for having lost the role to one.
	Struck bool `cbor:"5,keyasint,omitempty"`
}

// A Grant is a voter's promise to back nobody else for one timeout, counted
// from when it got the Beat with that Stamp, unless the epoch is spent sooner.
type Grant struct {
	Node  string        `cbor:"1,keyasint" json:"node"`
	Life  uint64        `cbor:"2,keyasint" json:"life"`
	Epoch uint64        `cbor:"3,keyasint" json:"epoch"`
	Stamp time.Duration `cbor:"4,keyasint" json:"-"`
}

// An Offer passes a role that has been released to the successor in its Record.
type Offer struct {
	Life   uint64        `cbor:"1,keyasint"` // the successor's
	Record Record        `cbor:"2,keyasint"`
	Took   time.Duration `cbor:"3,keyasint,omitempty"` // from the decision to the offer
}

// An Order is an operator's demand that the role move.
type Order struct {
	Ticket Ticket `cbor:"1,keyasint"`
	To     string `cbor:"2,keyasint,omitempty"` // empty if nobody may lead
	Force  bool   `cbor:"3,keyasint,omitempty"`
	By     string `cbor:"4,keyasint,omitempty"`
	// Command is what the operator typed, such as "rig a".
	Command string `cbor:"5,keyasint,omitempty"`
	// After is the epoch of the last appointment before the order.
	After uint64 `cbor:"6,keyasint,omitempty"`
}

// A Refusal says why an Order was not carried out.
type Refusal struct {
	Ticket Ticket `cbor:"1,keyasint"`
	Reason string `cbor:"2,keyasint"`
}

// A Farewell is what the guard sends when it has taken the role from its agent.
type Farewell struct {
	From  string `cbor:"1,keyasint"`
	Life  uint64 `cbor:"2,keyasint"`
	Epoch uint64 `cbor:"3,keyasint"`
}
