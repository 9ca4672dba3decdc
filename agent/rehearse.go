package agent

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/driver"
)

// rehearse plays a handover between two drivers in memory, and reports whether
// it came off. Code that has never run costs page faults, which would be most
// of the first real failover; and what has run once is pinned.
func rehearse() bool {
	now, codec := time.Now(), wire.NewCodec("rehearsal", keys.Ring{{}})
	cfg := election.Config{
		Members:  []election.Member{{Name: "a", ID: 1, Allowed: true}, {Name: "b", ID: 2, Allowed: true}},
		Features: map[election.Feature]bool{election.InterfaceElection: true, election.AutoFailover: true},
		Interval: time.Second, Timeout: time.Minute, BootWait: time.Minute,
	}
	var boxes [2]standIn
	var drivers [2]*driver.Driver
	for i, member := range cfg.Members {
		cfg.Self, boxes[i].link = member.Name, election.Group{Name: "link", Up: true}
		start := election.Start{Memory: election.Memory{Life: 1, Reserved: 8}, Parting: &election.Parting{}}
		drivers[i] = driver.New(now, driver.Config{Config: cfg}, &boxes[i], start, driver.Answerers{})
	}
	for turn := range 40 {
		now = now.Add(time.Millisecond)
		b, d, peer := &boxes[turn%2], drivers[turn%2], drivers[1-turn%2]
		for _, beat := range d.Step(now).Beats {
			packet, _ := codec.Seal(&wire.Message{Beat: beat}) // then Open fails too
			if message, err := codec.Open(packet); err == nil {
				peer.Handle(now, driver.Heartbeat{Beat: message.Beat})
			}
		}
		for _, answer := range b.answers {
			d.Handle(now, answer)
		}
		if b.answers = nil; b.succeeded {
			return true
		}
	}
	return false
}

// A standIn is a [driver.Box] on which every step works at once, and which loses
// its link as soon as it has the role.
type standIn struct {
	link      election.Group
	answers   []driver.Event
	succeeded bool // it has taken the role from the other
}

func (b *standIn) answer(events ...driver.Event) { b.answers = append(b.answers, events...) }

func (b *standIn) Take(e election.Effect) {
	b.succeeded, b.link = e.Record.From != "", election.Group{Name: "link", Downs: 1, Detail: "no carrier"}
	b.answer(driver.Taken{Epoch: e.Epoch}, driver.Changed{})
}

func (b *standIn) Measure() election.Local          { return election.Local{Groups: []election.Group{b.link}} }
func (b *standIn) Inspect(epoch uint64)             { b.answer(driver.Inspected{Epoch: epoch}) }
func (b *standIn) Verify(t election.Ticket, _ bool) { b.answer(driver.Verified{Ticket: t}) }
func (b *standIn) Fence(election.Effect)            { b.answer(driver.Fenced{}) }
func (b *standIn) Prepare(e election.Effect)        { b.answer(driver.Prepared{Epoch: e.Epoch}) }
func (b *standIn) Release(election.Effect)          { b.answer(driver.Released{}) }
func (b *standIn) Save(driver.Write)                { b.answer(driver.Written{}) }

func (*standIn) Pinged() (left, answered election.Paths) { return left, answered }
func (*standIn) Hold(time.Time) bool                     { return true }
func (*standIn) Probe()                                  {}
func (*standIn) Ping(string)                             {}
func (*standIn) Announce()                               {}
func (*standIn) CancelFence()                            {}
func (*standIn) StartDuties(election.Effect)             {}
func (*standIn) StopDuties()                             {}
func (*standIn) End(election.Effect)                     {}
