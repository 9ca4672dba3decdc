package election

import "time"

// A Beat is a heartbeat: all that its sender has to say. Neither sender nor
// receiver may change one.
type Beat struct {
	From string `cbor:"1,keyasint"`
	// Life is the sender's incarnation, which rises with each of its starts.
	Life uint64 `cbor:"2,keyasint"`
	// Stamp is the time since that start. It is the sequence number too, and
	// when it comes back in an Echo or a Grant it tells how old that is.
	Stamp   time.Duration `cbor:"3,keyasint"`
	Timeout time.Duration `cbor:"4,keyasint"` // the sender's heartbeat timeout
	Echoes  []Echo        `cbor:"5,keyasint,omitempty"`

	Stance  Stance  `cbor:"6,keyasint"`
	Fitness Fitness `cbor:"7,keyasint"`
	Backs   Grant   `cbor:"8,keyasint,omitzero"` // its vote
	Offer   *Offer  `cbor:"9,keyasint,omitempty"`
	// Settings is attached while a peer's digest differs.
	Settings *Snapshot `cbor:"10,keyasint,omitempty"`
	// Vouches holds, in quorum mode, the id of each supervisor that the sender has
	// not voted for since that one was last known to run no duties.
	Vouches []uint32 `cbor:"11,keyasint,omitempty"`
}

// An Echo names the last Beat from a peer that the sender still hears.
type Echo struct {
	_     struct{} `cbor:",toarray"`
	Node  string
	Life  uint64
	Stamp time.Duration
}

// A Stance is a member's state in the protocol. Every change of it is sent at once.
type Stance struct {
	Phase Phase  `cbor:"1,keyasint,omitempty"`
	Epoch uint64 `cbor:"2,keyasint,omitempty"` // of the term that it claims or holds
	// Spent promises that this incarnation has ended every term up to that epoch.
	Spent uint64 `cbor:"3,keyasint,omitempty"`
	// Floor is the highest epoch that, as far as it knows, anyone may have used.
	Floor uint64      `cbor:"4,keyasint,omitempty"`
	Last  Appointment `cbor:"5,keyasint,omitzero"`

	Unable Obstacle `cbor:"6,keyasint,omitempty"` // why it is no candidate
	// Waiting is why a standby does not fill a vacancy, or an active does not
	// start its duties.
	Waiting Obstacle `cbor:"7,keyasint,omitempty"`
	// Barred asks to be passed over, as it lately failed to take the role.
	Barred bool `cbor:"8,keyasint,omitempty"`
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

	// FailedStop says what it could not stop when it last released the role,
	// until it has. KeepsAddresses says that an address is among that.
	FailedStop     string `cbor:"20,keyasint,omitempty"`
	KeepsAddresses bool   `cbor:"21,keyasint,omitempty"`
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
	// Struck says that it has a fault which only an active can find or, on a
	// standby, that it is penalised for having lost the role to one.
	Struck  bool    `cbor:"5,keyasint,omitempty"`
	Ability Ability `cbor:"6,keyasint,omitempty"`
	// Pending says that a check or probe has had no result since its start.
	Pending bool `cbor:"7,keyasint,omitempty"`
}

// An Ability says whether a box can carry the role. Its number is on the wire.
type Ability uint8

// The abilities.
const (
	AbilityUnknown   Ability = 0 // its release does not say
	AbilityAble      Ability = 1
	AbilityUnable    Ability = 2
	AbilityPenalised Ability = 3 // unable only for having lost the role to a failed start
)

// A Grant is a vote: the promise to back nobody else for one timeout, counted
// from when the Beat with that Stamp arrived, unless the term ends sooner.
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
	// StartsDuties tells an active that holds its duties back to start them.
	StartsDuties bool `cbor:"7,keyasint,omitempty"`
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
	// FailedStop says that the addresses are gone, but that a duty did not stop.
	FailedStop bool `cbor:"4,keyasint,omitempty"`
}
