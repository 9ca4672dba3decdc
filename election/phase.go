package election

import "slices"

// A Phase is where a member stands towards the role. Its number is on the wire.
type Phase uint8

// The phases. A witness is always Standby or Stopped.
const (
	Standby   Phase = 0
	Claiming  Phase = 1 // asks the others for their votes
	Preparing Phase = 2 // has the votes, and runs before_active
	Active    Phase = 3
	Releasing Phase = 4 // releases the role, and waits for its successor's data
	Parked    Phase = 5 // left the role in place, or found it so at its start
	Stopped   Phase = 6
)

// transitions lists the phases that may follow each. docs/architecture.md draws them.
var transitions = [...][]Phase{
	Standby:   {Claiming, Stopped, Parked, Releasing}, // the last two at the start only
	Claiming:  {Preparing, Standby},
	Preparing: {Active, Standby},
	Active:    {Releasing, Parked},
	Releasing: {Standby},
	Parked:    {Active, Releasing, Parked},
	Stopped:   {},
}

func (p Phase) String() string {
	if names := [...]string{"standby", "claiming", "preparing", "active", "releasing", "parked", "stopped"}; int(p) < len(names) {
		return names[p]
	}
	return "unknown"
}

// engaged reports whether the member has the role, or is taking or leaving it.
// A phase of a later release counts as engaged, which is the safe guess.
func (p Phase) engaged() bool { return p != Standby && p != Stopped }

// become is the one place where the phase changes. It tells each part that
// holds something which the new phase must not inherit.
func (m *Machine) become(next Phase) {
	assert(slices.Contains(transitions[m.role.phase], next), "the phase follows the transitions")
	if m.role.phase == Releasing {
		// Our word that we have let go lets a peer in without any check, so
		// nothing that was found out about the peers before it still holds.
		m.forgetChecks()
	}
	m.role.enter(next)
	m.calls.accept(next.engaged())
	switch next {
	case Standby:
		m.voter.releaseSelf()
	case Claiming:
		assert(m.now >= m.voter.until, "a supervisor claims the role only while it backs nobody else")
		m.candidacy.tryAgain()
	case Active:
		assert(m.voter.vote.Node == m.cfg.Self, "an active has its own vote")
		assert(!m.lease.needed() || m.now < m.lease.end(), "in quorum mode the role is taken under a lease")
		m.epochs.appoint(m.appointment())
		m.vacancy.filled()
		m.candidacy.acquit()
		m.addressCheck.reset()
		m.rivals.reset(!m.contacts.has(func(p *peer) bool { return p.known }))
		m.standbys.reset()
	case Releasing:
		m.health.lostRole()
		m.recheck.withdraw()
		m.rivals.withdraw()
	case Preparing, Parked, Stopped:
	}
}

// openTerm begins a term with this member's own vote, and counts the others'.
func (m *Machine) openTerm(phase Phase, epoch uint64, c claim) {
	m.become(phase)
	m.role.open(epoch, c)
	m.voter.backSelf(epoch)
	m.lease.open()
	m.clearance.reset()
	for _, p := range m.contacts.peers {
		m.countVote(p)
	}
}

func (m *Machine) forgetChecks() {
	m.fence.reset()
	m.confirmations.reset()
}

func (m *Machine) appointment() Appointment { return Appointment{m.cfg.Self, m.role.epoch} }
