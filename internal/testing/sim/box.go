package sim

import (
	"slices"
	"time"

	"github.com/regent/regent/election"
)

// A box is one member's hardware, kernel and agent.
type box struct {
	election.Member
	w     *World
	index int
	rate  float64 // of its clock

	local      election.Local
	activeOnly bool // a check that only the active runs would fail
	refuses    bool // before_active fails
	fumbles    bool // the addresses cannot be added
	disk       disk
	role       role

	machine  *election.Machine // nil while no agent runs
	life     uint64
	stopping bool
	comeback bool // the agent is started again once it has stopped

	frozen  bool
	backlog []func() // what came while it was frozen

	burst      int // beats sent since burstSince
	burstSince time.Duration

	wake, alarm time.Duration // when it wants to be woken, and is going to be
}

func newBox(w *World, index int, member election.Member) *box {
	b := &box{Member: member, w: w, index: index, rate: 1, alarm: -1}
	b.local.Freshness.Known = true
	if member.ID != 0 {
		for _, name := range w.groups {
			b.local.Groups = append(b.local.Groups, election.Group{Name: name, Up: true, Carrier: true})
		}
	}
	return b
}

var dawn = time.Unix(1e9, 0)

func (b *box) clock() time.Time { return dawn.Add(time.Duration(float64(b.w.now) * b.rate)) }

// worldTime returns the first moment at which the box's clock shows t.
func (b *box) worldTime(t time.Time) time.Duration {
	return max(time.Duration(float64(t.Sub(dawn))/b.rate)+2, b.w.now)
}

func (b *box) start() {
	if b.machine != nil {
		return
	}
	if b.role.demoting {
		b.w.after(10*time.Millisecond, b.start) // the old guard holds the lock
		return
	}
	b.w.say(b, "* starts")
	cfg, start := b.w.cfg, b.disk.load(b)
	cfg.Self, start.Local = b.Name, b.measure()
	start.Leftover = b.findLeftover(start.Parting)
	b.life, b.stopping, b.frozen, b.backlog = start.Memory.Life, false, false, nil
	b.machine = election.New(b.clock(), cfg, start)
	b.step()
}

// stop ends the agent cleanly.
func (b *box) stop() {
	b.input(func(m *election.Machine) {
		b.w.say(b, "* stops")
		b.stopping = true
		m.Stop()
	})
}

// exit is the end of the agent's process, for any reason.
func (b *box) exit() {
	o := &b.w.oracle
	o.unrecorded = o.unrecorded || !b.w.cfg.Quorum && o.epochs[b.index] > b.disk.memory.Last.Epoch
	b.machine, b.frozen, b.backlog = nil, false, nil
	b.disk.abandon()
	if b.comeback {
		b.comeback = false
		b.w.after(20*time.Millisecond, b.start)
	}
}

func (b *box) freeze() {
	if b.machine != nil {
		b.w.say(b, "* freezes")
		b.frozen = true
	}
}

func (b *box) thaw() {
	if !b.frozen {
		return
	}
	b.w.say(b, "* thaws")
	backlog := b.backlog
	b.frozen, b.backlog = false, nil
	b.step() // the timer may well be seen before the socket
	for _, work := range backlog {
		work()
	}
}

// input tells the agent that runs now something, and steps it.
func (b *box) input(tell func(*election.Machine)) { b.inputFor(b.machine, tell) }

func (b *box) inputFor(m *election.Machine, tell func(*election.Machine)) {
	switch {
	case m == nil || m != b.machine:
	case b.frozen:
		b.backlog = append(b.backlog, func() { b.inputFor(m, tell) })
	default:
		tell(m)
		b.step()
	}
}

// later does so after a while, unless the agent has been replaced by then.
func (b *box) later(d time.Duration, tell func(*election.Machine)) {
	m := b.machine
	b.w.after(d, func() { b.inputFor(m, tell) })
}

func (b *box) receive(beat *election.Beat) {
	if b.machine != nil && !b.frozen {
		b.machine.Receive(b.clock(), beat)
		b.step()
		return
	}
	b.input(func(m *election.Machine) { m.Receive(b.clock(), beat) })
}

func (b *box) measure() election.Local {
	local := b.local
	local.Groups = slices.Clone(local.Groups)
	if b.activeOnly && b.role.checked {
		local.Failing, local.ActiveOnly = "check service fails", true
	}
	return local
}

func (b *box) observe() { b.input(func(m *election.Machine) { m.Observe(b.clock(), b.measure()) }) }

// setLink changes a link. The agent does not know until it observes.
func (b *box) setLink(group int, up bool) {
	g := &b.local.Groups[group]
	if g.Up && !up {
		g.Downs++
	}
	if g.Up, g.Carrier, g.Detail = up, up, ""; !up {
		g.Detail = "no carrier"
	}
	b.w.say(b, "* %s is up: %t", g.Name, up)
}

func (b *box) ring() {
	if b.alarm != b.w.now {
		return
	}
	b.alarm = -1
	switch {
	case b.machine == nil || b.frozen:
	case b.wake > b.w.now:
		b.setAlarm()
	default:
		b.step()
	}
}

func (b *box) setAlarm() {
	if b.alarm < 0 || b.wake < b.alarm {
		b.alarm = b.wake
		b.w.agenda.push(event{at: b.wake, box: b})
	}
}

func (b *box) step() {
	m := b.machine
	out := m.Step(b.clock())
	for _, note := range out.Notes {
		if b.w.transcript != nil {
			b.w.say(b, "%s", note.Text)
		}
	}
	if !out.HoldUntil.IsZero() && !b.hold(out.HoldUntil) {
		epoch := m.Standing().Epoch
		b.later(0, func(m *election.Machine) { m.Lost(epoch, nil) })
	}
	for _, beat := range out.Beats {
		b.role.offered = b.role.offered || beat.Offer != nil
		b.w.broadcast(b, beat)
	}
	b.wake = b.worldTime(out.Wake)
	b.setAlarm()
	if out.Save {
		b.disk.due = true
		b.save()
	}
	for _, effect := range out.Effects {
		b.perform(effect)
	}
}
