package election

import (
	"fmt"
	"maps"
	"time"
)

// Inside the machine a moment is the time since its start. These two lie
// outside any run, yet leave room to add a configured wait.
const (
	never   time.Duration = -1 << 62
	forever time.Duration = 1 << 62
)

// A Leftover is what the last agent on this box left of the role.
type Leftover uint8

// The kinds of leftover.
const (
	NothingLeft Leftover = iota
	PartLeft             // some of it, or not on purpose: it is to be dropped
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
	cfg    Config
	self   Member
	life   uint64
	writer uint64

	start time.Time
	now   time.Duration
	wake  time.Duration
	out   Output
	taken bool // out has been handed to the caller

	me       Stance
	settings Settings
	expiry   time.Duration // of the first veto or rig to expire
	own      measures
	peers    []*peer
	lives    map[string]uint64
	voter    voter
	disk     disk
	speech   speech

	term     term
	handover *handover
	vacancy  vacancy
	takeover takeover
	orders   orders
	called   call // an election that is due at once

	tickets   uint64
	stopping  bool
	over      bool // the stop is complete
	recovered bool
	recovery  call        // the command, until it has led to an appointment
	table     []Candidate // scratch space
}

// New returns a machine that has yet to take its first step.
func New(now time.Time, cfg Config, s Start) *Machine {
	m := &Machine{
		life: s.Memory.Life, writer: s.Memory.Writer, start: now, recovered: s.Memory.Recovered && cfg.Quorum,
		lives: map[string]uint64{},
		disk:  disk{asked: s.Memory.Reserved, reserved: s.Memory.Reserved, short: never},
	}
	maps.Copy(m.lives, s.Memory.Lives)
	for _, member := range cfg.Members {
		if member.Name != cfg.Self {
			m.peers = append(m.peers, newPeer(member, m.lives[member.Name]))
		}
	}
	m.Reconfigure(now, cfg)
	m.me.Last = s.Memory.Last
	m.setSettings(s.Memory.Settings.Settings(s.Taken))
	m.me.Stored = m.me.Digest
	m.speech.sent, m.takeover, m.vacancy.since = never, newTakeover(), never
	m.startVoter(s)
	m.Observe(now, s.Local)

	switch {
	case s.Leftover == ParkedWhole && m.me.Last.Node == cfg.Self:
		m.me.Phase = Parked
		m.backSelf(m.me.Last.Epoch)
	case s.Leftover != NothingLeft:
		m.drop("", "the last agent left the role in place")
	}
	return m
}

// Reconfigure applies new settings. Self, Quorum and who the members are must
// stay as they were.
func (m *Machine) Reconfigure(now time.Time, cfg Config) {
	m.advance(now)
	m.cfg = cfg
	for _, member := range cfg.Members {
		if member.Name == cfg.Self {
			m.self = member
		} else if p := m.peer(member.Name); p != nil {
			p.Member = member
		}
	}
	for i := range m.own.groups {
		m.own.groups[i].damper.Reconfigure(cfg.Damping)
	}
	m.own.due = never
}

// Stop begins a clean stop, which ends in the effect Park or Exit.
func (m *Machine) Stop() { m.stopping = true }

// Step acts on all that the machine has been told, and on the time.
func (m *Machine) Step(now time.Time) Output {
	m.advance(now)
	m.wake = forever
	m.expireSettings()
	m.survey()
	m.assess()
	// One step may pass through several phases, but through none twice.
	for range Stopped {
		phase := m.me.Phase
		m.releaseGrant()
		m.me.Unable, m.me.Barred = m.unable(), m.now < m.vacancy.barredUntil
		m.act()
		if m.me.Phase == phase {
			break
		}
	}
	m.vote()
	m.followOrder()
	m.remember()
	m.speak()
	if m.me.Phase == Active {
		m.term.holdUntil = m.holdUntil()
		m.reached(m.term.holdUntil)
		m.out.HoldUntil = m.start.Add(m.term.holdUntil)
	}
	m.out.Wake, m.taken = m.start.Add(m.wake), true
	return m.out
}

func (m *Machine) act() {
	if m.over {
		return
	}
	m.me.Waiting = NoObstacle
	switch m.me.Phase {
	case Standby:
		m.standBy()
	case Claiming, Preparing:
		m.pursueClaim()
	case Active:
		m.govern()
	case Releasing:
		m.finishRelease()
	case Parked:
		m.resumeParked()
	case Stopped:
	}
}

// advance sets the time, and makes room for the next output.
func (m *Machine) advance(now time.Time) {
	if m.taken {
		m.out, m.taken = Output{Effects: m.out.Effects[:0], Notes: m.out.Notes[:0], Beats: m.out.Beats[:0]}, false
	}
	before := m.now
	m.now = max(m.now, now.Sub(m.start))
	if m.now-max(m.wake, before) > m.cfg.Interval {
		m.excuseSilence(before)
	}
}

func (m *Machine) clock() time.Time { return m.start.Add(m.now) }

// reached reports whether a moment has come, and if not has the machine woken
// for it. Every wait goes through here, so none can be slept through.
func (m *Machine) reached(moment time.Duration) bool {
	if m.now >= moment {
		return true
	}
	m.wake = min(m.wake, moment)
	return false
}

func (m *Machine) ticket() Ticket {
	m.tickets++
	return Ticket{m.cfg.Self, m.life, m.tickets}
}

func (m *Machine) do(e Effect) { m.out.Effects = append(m.out.Effects, e) }

func (m *Machine) note(topic Topic, by, format string, args ...any) {
	m.out.Notes = append(m.out.Notes, Note{Topic: topic, By: by, Text: fmt.Sprintf(format, args...)})
}

func (m *Machine) warn(topic Topic, format string, args ...any) {
	m.out.Notes = append(m.out.Notes, Note{Topic: topic, Warning: true, Text: fmt.Sprintf(format, args...)})
}
