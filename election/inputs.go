package election

import "time"

// These inputs only take note. The next [Machine.Step] acts on them.

// Observe takes new measurements. A group that is new is taken as it is.
func (m *Machine) Observe(now time.Time, local Local) {
	m.advance(now)
	m.health.observe(local)
	m.pings.observe(local.Paths)
}

// Settings returns the operators' settings.
func (m *Machine) Settings() Settings { return m.gate.settings }

// Merge takes changed settings. A change made here must be on disk first.
//
// Deprecated: use [Machine.Enact], which also calls the election that a command needs.
func (m *Machine) Merge(now time.Time, other Settings) {
	m.advance(now)
	m.gate.merge(other)
}

// Stop begins a clean stop, which ends in the effect Park or Exit.
func (m *Machine) Stop() { m.stopping = true }

// Inspected answers the effect Inspect.
func (m *Machine) Inspected(epoch uint64) { m.role.onInspected(epoch) }

// Prepared answers the effect Prepare; err is the failure of before_active.
func (m *Machine) Prepared(epoch uint64, err error) { m.role.onPrepared(epoch, err) }

// Placed reports that the addresses are in place.
func (m *Machine) Placed(epoch uint64) { m.role.onPlaced(epoch) }

// Lost reports that the role is no longer in place: the guard has taken it,
// or, if err is not nil, it could not be taken.
func (m *Machine) Lost(epoch uint64, err error) { m.role.onLost(epoch, err) }

// Released answers the effect Drop, if everything has stopped.
func (m *Machine) Released(now time.Time) { m.ReleaseFailed(now, Remains{}) }

// Remains is what a release has left behind. The zero value is nothing.
type Remains struct {
	Failure   string // what could not be stopped, and why
	Addresses bool   // a virtual address is still there
}

// ReleaseFailed answers the effect Drop, if something could not be stopped.
// The caller keeps trying, and reports progress to [Machine.Retried].
func (m *Machine) ReleaseFailed(now time.Time, left Remains) {
	m.advance(now)
	m.role.onReleased(left.Failure, left.Addresses)
	m.handover.onReleased(m.health.local.Freshness)
}

// Retried reports what is left after another attempt to stop it.
func (m *Machine) Retried(left Remains) { m.role.onLeftBehind(left.Failure, left.Addresses) }

// Verified answers the effect Verify.
func (m *Machine) Verified(t Ticket) { m.recheck.onVerified(t) }

// Answered reports that a peer, or a box that may be one, answered a Probe.
//
// Deprecated: use [Machine.AnsweredBy].
func (m *Machine) Answered() { m.AnsweredBy(Holder{}) }

// AnsweredBy is Answered with the holder, which status then names.
func (m *Machine) AnsweredBy(h Holder) {
	if m.addressCheck.onAnswer(h, m.contacts.has(isBusy)); m.pings.suspects() {
		m.pings.distrust()
	}
}

// Pinging reports whether the machine waits for the answers to a Ping.
func (m *Machine) Pinging() bool { return m.pings.last.open }

// Pinged reports on which paths the last Ping has left this box, and on which an
// answer has come since the last report. The caller looks after it has read the
// time, so that its own delay never passes for the peer's silence.
func (m *Machine) Pinged(now time.Time, left, answered Paths) {
	m.advance(now)
	m.pings.onAnswers(left, answered)
}

// Unreachable reports that a managed node gets no answer from a supervisor.
// The caller repeats it at least every two seconds while that lasts.
func (m *Machine) Unreachable(now time.Time, supervisor string) {
	m.advance(now)
	if p := m.contacts.named(supervisor); p != nil {
		m.confirmations.onReport(p)
	}
}

// Turned reports that a managed node has lost the active of that epoch. It is
// [Machine.Unreachable] for a node that names no supervisor.
//
// Deprecated: use [Machine.Unreachable].
func (m *Machine) Turned(now time.Time, epoch uint64) {
	if last := m.epochs.last; epoch >= last.Epoch {
		m.Unreachable(now, last.Node)
	}
}

// Fenced answers the effect Fence.
func (m *Machine) Fenced(now time.Time, succeeded bool) {
	m.advance(now)
	if off := m.fence.onResult(succeeded); off != nil && m.fence.holds(off) {
		m.contacts.setFailedStop(off, "")
	}
}

// Cancel withdraws an order whose operator no longer waits for it.
func (m *Machine) Cancel(t Ticket) { m.orders.cancel(t) }
