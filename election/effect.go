package election

import "time"

// Output is what a step asks of the caller. It is valid until the next step.
type Output struct {
	// Effects are to be started in order.
	Effects []Effect
	// Notes are for the log.
	Notes []Note
	// Beats go to every peer, on every path.
	Beats []*Beat
	// HoldUntil, if not zero, is when the role must be gone from this box unless
	// a later step extends it. The caller must have that enforced by something
	// that does not stall when it does, and before it carries out a Take.
	HoldUntil time.Time
	// Save asks that [Machine.Memory] be written, without waiting for the disk.
	Save bool
	// Wake is when to step again if nothing happens sooner.
	Wake time.Time
}

// An Action is the kind of an Effect.
type Action uint8

// The actions, each with the input that must answer it.
const (
	Inspect     Action = iota + 1 // read the links afresh; Observe, then Inspected
	Prepare                       // run before_active; Prepared
	Take                          // add the addresses, start the duties; Placed or Lost
	Adopt                         // take a parked role up without hooks; Placed or Lost
	Reappoint                     // announce and run on_active under a new epoch; Placed or Lost
	Drop                          // remove the addresses, run on_standby, read the final freshness; Observe, then Released or ReleaseFailed
	Announce                      // announce the addresses again
	Probe                         // ask who has the addresses; Answered, if a peer does
	Fence                         // run the fence command against Peer; Fenced
	Verify                        // probe and check afresh; Observe, then Verified
	Confirm                       // an election kept the incumbent
	Conclude                      // this member's Order is over; Reason is empty if it was met
	Park                          // leave the role in place until Until, or for good, and exit
	Exit                          // the stop is complete
	StartDuties                   // start the duties that an earlier effect deferred
	Ping                          // ping Peer on every path; Pinged, before each step while Pinging
	CancelFence                   // end the fence command, if it still runs; Fenced is still due
)

// An Effect is something to do. Which fields are set depends on the Action.
type Effect struct {
	Action Action
	Epoch  uint64
	// Peer is whom to fence, who asks to Verify, or for Drop who is to be active
	// next, if known.
	Peer   string
	Reason string
	Ticket Ticket
	Record Record // for Take, Reappoint and Confirm, and a Drop for a successor
	// Planned marks a Drop whose successor must reach the final freshness.
	Planned bool
	// Deferred marks a Take, Adopt or Reappoint that is for the addresses only.
	// The duties, which are the units and on_active, wait for StartDuties.
	Deferred bool
	// Began is when the handover that ends in this Take began; zero for a first
	// appointment.
	Began time.Time
	Until time.Time
}

// A Topic says what a Note is about.
type Topic string

// The topics.
const (
	TopicGroup    Topic = "group"
	TopicPeer     Topic = "peer"
	TopicElection Topic = "election"
	TopicRole     Topic = "role"
	TopicVeto     Topic = "veto"
	TopicRig      Topic = "rig"
	TopicFeature  Topic = "feature"
	TopicAllowed  Topic = "allowed"
)

// A Note is a line for the log.
type Note struct {
	Topic   Topic
	Warning bool
	Text    string
	By      string // the operator behind it, if known
}
