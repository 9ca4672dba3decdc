package agent

import (
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/cluster/wire"
)

// rehearse plays a handover between two machines in memory, and reports whether
// it came off. Code that has never run costs page faults, which would be most
// of the first real failover; and what has run once is pinned.
func rehearse() bool {
	now, codec := time.Now(), wire.NewCodec("rehearsal", keys.Ring{{}})
	cfg := election.Config{
		Members:  []election.Member{{Name: "a", ID: 1, Allowed: true}, {Name: "b", ID: 2, Allowed: true}},
		Features: map[election.Feature]bool{election.InterfaceElection: true, election.AutoFailover: true},
		Interval: time.Second, Timeout: time.Minute, BootWait: time.Minute,
	}
	var machines [2]*election.Machine
	for i, member := range cfg.Members {
		cfg.Self = member.Name
		local := election.Local{Groups: []election.Group{{Name: "link", Up: true}}}
		machines[i] = election.New(now, cfg, election.Start{Memory: election.Memory{Life: 1, Reserved: 8}, Parting: &election.Parting{}, Local: local})
	}
	for turn := range 40 {
		now = now.Add(time.Millisecond)
		m, peer := machines[turn%2], machines[1-turn%2]
		out := m.Step(now)
		for _, beat := range out.Beats {
			packet, _ := codec.Seal(&wire.Message{Beat: beat}) // then Open fails too
			if message, err := codec.Open(packet); err == nil {
				peer.Receive(now, message.Beat)
			}
		}
		for _, e := range out.Effects {
			switch e.Action {
			case election.Inspect:
				m.Inspected(e.Epoch)
			case election.Prepare:
				m.Prepared(e.Epoch, nil)
			case election.Drop:
				m.Released(now)
			case election.Take:
				if e.Record.From != "" {
					return true
				}
				m.Placed(e.Epoch)
				m.Observe(now, election.Local{Groups: []election.Group{{Name: "link", Downs: 1, Detail: "no carrier"}}})
			default:
			}
		}
	}
	return false
}
