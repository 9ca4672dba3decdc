package election

import "time"

// A Leftover is what the last agent on this box left of the role.
type Leftover uint8

// The kinds of leftover.
const (
	NothingLeft Leftover = iota
	PartLeft             // some of it, or not on purpose: it is to be released
	ParkedWhole          // all of it, parked: it is to be adopted
)

// Start is what a Machine begins with.
type Start struct {
	Memory Memory
	// Taken is when Memory.Settings was taken, on this start's clock.
	Taken    time.Time
	Parting  *Parting // nil after a crash
	Leftover Leftover
	Local    Local
}

// A Machine is one member's part in the protocol. Its inputs only take note;
// [Machine.Step] acts. The time passed to its methods must not run backwards.
// It is not safe for concurrent use.
type Machine struct {
	*env

	// Each part has a file of its name, and only code in that file changes it. No
	// part knows the Machine, whose own methods are the rules that span parts.
	contacts  contacts  // who is heard, and what they last said
	sender    sender    // when to send a heartbeat
	gate      gate      // what operators have set, and whether an election may be held
	calls     calls     // the election that is due
	health    health    // this box's damped links and its checks
	epochs    epochs    // the numbers of the terms
	voter     voter     // whom this member backs
	lease     lease     // who backs this member
	role      role      // its phase and term
	candidacy candidacy // why it does not take the role
	vacancy   vacancy   // what a standby knows of who had the role
	standbys  standbys  // how the standbys compare with this active
	recheck   recheck   // the request that standbys measure afresh
	handover  handover  // the passing of the role to a successor
	rivals    rivals    // other actives
	orders    orders    // operators' demands that the role move

	// These parts are the checks on a peer that may have the role.
	pings         pings         // does its kernel answer?
	addressCheck  addressCheck  // does anyone answer for the addresses?
	confirmations confirmations // have managed nodes lost it too?
	fence         fence         // is it switched off?
	clearance     clearance     // has it stopped its duties?

	stopping      bool
	finished      bool        // the stop is complete
	sentFreshness Freshness   // what the last heartbeat said
	table         []Candidate // scratch space
}

// New returns a machine that has yet to take its first step.
func New(now time.Time, cfg Config, s Start) *Machine {
	e := &env{incarnation: s.Memory.Life, start: now}
	e.configure(cfg)
	m := &Machine{env: e}
	m.contacts = newContacts(e, &s.Memory)
	peers := len(m.contacts.peers)
	m.sender = sender{env: e, sentAt: never}
	m.gate = newGate(e, &m.calls, s.Memory.Writer, s.Memory.Settings.Settings(s.Taken), peers)
	m.health = newHealth(e, &m.calls)
	m.epochs = newEpochs(e, &s)
	m.voter = newVoter(e, &m.epochs, &s)
	m.lease = newLease(e, &m.contacts, s.Memory.Recovered)
	m.role = role{env: e}
	m.candidacy = candidacy{env: e}
	m.vacancy = vacancy{env: e, activeSince: never}
	m.standbys = newStandbys(e, peers)
	m.recheck = recheck{env: e}
	m.handover = handover{env: e}
	m.rivals = newRivals(e, peers)
	m.orders = newOrders(e, &m.contacts, &m.role)
	m.pings = newPings(e)
	m.addressCheck = newAddressCheck(e)
	m.confirmations = newConfirmations(e, peers)
	m.fence = newFence(e, peers)
	m.clearance = newClearance(e, peers)
	m.health.observe(s.Local)
	m.pings.observe(s.Local.Paths)

	switch last := m.epochs.last; {
	case s.Leftover == ParkedWhole && last.Node == cfg.Self:
		m.openTerm(Parked, last.Epoch, claim{record: Record{Reason: "the role was parked"}, after: last.Epoch})
		if s.Parting == nil || !s.Parting.Deferred {
			m.role.serve()
		}
		if s.Parting != nil && s.Parting.Cabled {
			m.health.presumeCabled()
		}
	case s.Leftover != NothingLeft:
		m.release("", "the last agent left the role in place")
	}
	return m
}

// Reconfigure applies new settings. Self, Quorum and who the members are must
// stay as they were.
func (m *Machine) Reconfigure(now time.Time, cfg Config) {
	m.advance(now)
	if cfg.Timeout != m.cfg.Timeout {
		m.lease.retime(m.sender.stamp)
		m.sender.hurry()
	}
	m.configure(cfg)
	m.contacts.reconfigure()
	m.health.reconfigure()
}

// Step acts on all that the machine has been told, and on the time.
func (m *Machine) Step(now time.Time) Output {
	m.advance(now)
	m.beginStep()

	m.gate.expire()
	m.watchActive()
	if joined := m.contacts.update(); joined && m.role.phase == Active {
		m.do(Effect{Action: Announce}) // that supervisor may have had the addresses meanwhile
	}
	m.gate.compare(m.contacts.peers)
	m.assessHealth()

	// One step may pass through several phases, as from Claiming to Preparing,
	// but needs none twice.
	for range len(transitions) {
		phase := m.role.phase
		m.voter.releaseEarly(&m.contacts)
		m.candidacy.ruleOut(m.disqualification())
		if m.act(); m.role.phase == phase {
			break
		}
	}

	m.fence.callOffIfNeedless(m.candidacy.waiting.abstains())
	m.voter.cast(m.contacts.peers)
	if m.cfg.Quorum {
		m.clearance.update(m.contacts.peers, m.voter.published(), m.role.phase == Active && m.role.term.serving)
	}
	m.followOrder()
	m.epochs.replenish()
	m.sendHeartbeat()
	return m.endStep(m.moveDeadline())
}

// moveDeadline returns the guard's new deadline, or zero if the last one stands.
func (m *Machine) moveDeadline() time.Time {
	t := &m.role.term
	removing := m.role.phase == Releasing && !t.released && m.now < t.holdUntil
	if m.role.phase != Active && !removing {
		return time.Time{}
	}
	until := m.lease.holdUntil(m.sender.sentAt)
	if removing {
		// Removing thousands of addresses takes a while, and is no stall. In
		// either mode, it may go on only for as long as the peers have promised to wait.
		if until = min(until, m.lease.end(), t.releasingSince+removalLimit); until <= t.holdUntil {
			return time.Time{}
		}
	}
	m.role.hold(until)
	return m.timeOf(until)
}

// act takes the step of the present phase.
func (m *Machine) act() {
	if m.finished {
		return
	}
	m.candidacy.waitFor(NoObstacle)
	switch m.role.phase {
	case Standby:
		m.standBy()
	case Claiming, Preparing:
		m.pursueClaim()
	case Active:
		m.lead()
	case Releasing:
		m.finishRelease()
	case Parked:
		m.resumeParked()
	case Stopped:
	}
}

// advance sets the time.
func (m *Machine) advance(now time.Time) {
	if stalledAt, stalled := m.env.advance(now); stalled {
		m.contacts.excuseSilence(stalledAt)
		m.pings.startOver()
		m.addressCheck.startOver()
	}
}
