package election

import "time"

// role is this member's own part in the role: its phase, its term, and what the
// box has reported of the steps that the term takes.
type role struct {
	*env
	phase  Phase
	epoch  uint64 // of the present term; 0 without one
	ended  uint64 // this incarnation is done with every epoch up to this one
	placed uint64 // the last epoch for which the addresses were in place
	term   term

	// What the last release left behind, until it is stopped or the role is taken again.
	failedStop     string
	keepsAddresses bool
}

// A term runs from a supervisor's claim until it is a standby again.
type term struct {
	claim
	firstEpoch uint64 // a merge raises the present one
	claimedAt  moment
	backedAt   moment // when it had the votes, by when an old active had lost its own

	inspected, prepared, released bool // the answers to Inspect, Prepare and Drop

	serving bool   // the duties have been started
	fault   string // why this box cannot have the role
	tripped bool   // the guard has taken it away

	activeSince, releasingSince moment

	immuneUntil moment // until then no standby's gain moves the role
	holdUntil   moment // the guard's deadline
}

// A claim is the ground on which a supervisor asks for the role.
type claim struct {
	record      Record
	after       uint64 // the epoch of the last appointment before it
	vacantSince moment // when the handover or the loss that led to it began
	gated       bool   // it stands only while the gate lets a takeover through
	offeredBy   *peer  // the old active, if its judgement is to be checked
	// forcedInIsolation says that an operator wants the role on this box, which
	// is cut off from everything. It holds until the box is in touch again.
	forcedInIsolation bool
}

func (r *role) enter(next Phase) {
	r.phase = next
	switch next {
	case Standby:
		r.ended, r.epoch, r.term = max(r.ended, r.epoch), 0, term{}
	case Preparing:
		r.term.backedAt = r.now
	case Active:
		r.term.activeSince, r.term.holdUntil = r.now, forever
		r.failedStop, r.keepsAddresses = "", false
	case Releasing:
		r.term.released, r.term.releasingSince = false, r.now
	case Claiming, Parked, Stopped:
	}
}

func (r *role) open(epoch uint64, c claim) {
	assert(epoch > r.ended, "an epoch that has ended is not used again")
	c.record.Epoch = epoch
	r.epoch, r.term = epoch, term{claim: c, firstEpoch: epoch, claimedAt: r.now, backedAt: r.now}
}

// renumber continues the term under a higher epoch.
func (r *role) renumber(epoch uint64) { r.epoch = epoch }

func (r *role) serve() { r.term.serving = true }

func (r *role) grantImmunity(d time.Duration) { r.term.immuneUntil = r.now + d }

func (r *role) hold(until moment) {
	r.term.holdUntil = until
	r.wakeAt(until)
}

// inTouch notes that the box is not isolated, which ends an operator's waiver.
func (r *role) inTouch() { r.term.forcedInIsolation = false }

// addressesPlaced reports whether this term has had its addresses in place.
func (r *role) addressesPlaced() bool { return r.placed >= r.term.firstEpoch }

// The box's answers can come late, so each is matched with the term that asked.

func (r *role) onInspected(epoch uint64) { r.term.inspected = r.term.inspected || epoch == r.epoch }

func (r *role) onPrepared(epoch uint64, err error) {
	if r.phase != Preparing || epoch != r.epoch {
		return
	}
	if r.term.prepared = true; err != nil {
		r.term.fault = err.Error()
	}
}

func (r *role) onPlaced(epoch uint64) { r.placed = max(r.placed, epoch) }

func (r *role) onLost(epoch uint64, err error) {
	switch {
	case r.phase != Active || epoch < r.term.firstEpoch:
	case err != nil:
		r.term.fault = err.Error()
	default:
		r.term.tripped = true
	}
}

func (r *role) onReleased(failure string, keepsAddresses bool) {
	r.term.released = true
	r.onLeftBehind(failure, keepsAddresses)
}

func (r *role) onLeftBehind(failure string, keepsAddresses bool) {
	if r.phase != Active {
		r.failedStop, r.keepsAddresses = clip(failure), keepsAddresses
	}
}
