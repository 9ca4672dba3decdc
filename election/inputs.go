package election

import "time"

// These inputs only take note. The next [Machine.Step] acts on them.

// Observe takes new measurements. A group that is new is taken as it is.
func (m *Machine) Observe(now time.Time, local Local) {
	m.advance(now)
	m.health.observe(local)
}

// Settings returns the operators' settings.
func (m *Machine) Settings() Settings { return m.gate.settings }

// Merge takes changed settings. A change made here must be on disk first.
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

// Released answers the effect Drop.
func (m *Machine) Released(now time.Time) {
	m.advance(now)
	m.role.onReleased()
	m.handover.onReleased(m.health.local.Freshness)
}

// Verified answers the effect Verify.
func (m *Machine) Verified(t Ticket) { m.recheck.onVerified(t) }

// Answered reports that a peer, or a box that may be one, answered a Probe.
func (m *Machine) Answered() { m.takeover.address.onAnswer(!m.contacts.has(isBusy)) }

// Turned reports that a managed node has lost the active of that epoch.
func (m *Machine) Turned(now time.Time, epoch uint64) {
	m.advance(now)
	if epoch >= m.epochs.last.Epoch {
		m.takeover.onTurned()
	}
}

// Fenced answers the effect Fence.
func (m *Machine) Fenced(now time.Time, succeeded bool) {
	m.advance(now)
	m.takeover.fence.onResult(succeeded)
}

// Cancel withdraws an order whose operator no longer waits for it.
func (m *Machine) Cancel(t Ticket) { m.orders.cancel(t) }
