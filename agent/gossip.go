package agent

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
)

// gossip is what members tell each other beside the election.
type gossip struct {
	peers map[string]*acquaintance

	own     wire.Profile
	elected time.Time
	review  bool // own may be out of date
	share   bool // own must be sent
	asked   bool // a peer lacks it
	shared  time.Time

	// pathDown holds, in the order of Transport.Paths, what was last logged.
	pathDown []bool
	round    time.Time
	beaten   bool // since then
}

// An acquaintance is a peer as its last messages show it.
type acquaintance struct {
	incarnation, revision uint64
	data                  documents.Summary
	profile               wire.Profile
	received              time.Time // the profile
}

func (p *acquaintance) current() bool {
	return p.profile.Incarnation == p.incarnation && p.profile.Revision >= p.revision
}

func (g *gossip) start(cfg *config.Config) {
	g.peers, g.review = map[string]*acquaintance{}, true
	for _, m := range cfg.Members() {
		if m.Name != cfg.Node {
			g.peers[m.Name] = &acquaintance{}
		}
	}
	g.own.Shared = cfg.Shared()
}

// deliver is called by the transport.
func (a *agent) deliver(d peers.Delivery) {
	if a.mail.len() >= mailLimit {
		a.transport.Drop(wire.Overflow, d.From)
		return
	}
	a.mail.post(func() { a.receive(d) })
}

func (a *agent) receive(d peers.Delivery) {
	reception := election.Accepted
	switch {
	case d.Beat != nil:
		if reception = a.machine.Receive(a.now, d.Beat); reception == election.Accepted {
			p := a.gossip.peers[d.Beat.From]
			p.incarnation, p.revision, p.data = d.Beat.Life, d.Revision, d.Data
			a.gossip.asked = a.gossip.asked || slices.Contains(d.Wants, a.config().Node)
		} else if reception == election.Repeated && !d.OnPath {
			a.transport.Drop(wire.Replayed, d.From)
		}
	case d.Farewell != nil:
		reception = a.machine.ReceiveFarewell(a.now, *d.Farewell)
	case d.Profile != nil:
		reception = a.receiveProfile(d.Profile)
	}
	switch reception {
	case election.Stale:
		a.transport.Drop(wire.Stale, d.From)
	case election.Stranger:
		a.transport.Drop(wire.UnknownSender, d.From)
	case election.Accepted, election.Repeated:
	}
}

func (a *agent) receiveProfile(profile *wire.Profile) election.Reception {
	p := a.gossip.peers[profile.From]
	switch {
	case p == nil:
		return election.Stranger
	case profile.Incarnation != p.incarnation, profile.Incarnation == p.profile.Incarnation && profile.Revision <= p.profile.Revision:
		return election.Repeated
	}
	before := differences(a.gossip.own.Shared, p.profile.Shared)
	p.profile, p.received = *profile, a.now
	if now := differences(a.gossip.own.Shared, profile.Shared); len(now) > 0 && !slices.Equal(now, before) {
		a.log.Warn(fmt.Sprintf("%s has other settings for %s; see `regent status`", profile.From, strings.Join(now, ", ")), "event", "peer")
	}
	if profile.Elected != nil {
		a.recordElection(*profile.Elected, a.now.Add(-profile.ElectedAgo))
	}
	return election.Accepted
}

// differences names the settings that both sides have, and have otherwise.
func differences(own, theirs map[string]string) (keys []string) {
	for _, key := range slices.Sorted(maps.Keys(own)) {
		if value, has := theirs[key]; has && value != own[key] {
			keys = append(keys, key)
		}
	}
	return keys
}

func (a *agent) send() {
	beats := a.backlog.beats
	if len(beats) == 0 {
		return
	}
	message := wire.Message{Data: a.replica.Summary(), Revision: a.gossip.own.Revision}
	for name, p := range a.gossip.peers {
		if !p.current() && a.machine.Contact(name).Heard {
			message.Wants = append(message.Wants, name)
		}
	}
	for _, message.Beat = range beats {
		a.transmit(&message)
	}
	a.backlog.beats = beats[:0]
	a.gossip.beaten = true
}

// makeRounds does what is done once a heartbeat.
func (a *agent) makeRounds() {
	if !a.gossip.beaten || a.now.Sub(a.gossip.round) < a.config().Heartbeat.Interval/2 {
		return
	}
	a.gossip.beaten, a.gossip.round = false, a.now
	if a.monitor != nil {
		a.monitor.Poll()
		a.reviewRole()
	}
	a.reviewPaths()
}

func (a *agent) transmit(m *wire.Message) {
	if err := a.transport.Send(m); err != nil {
		a.log.Error(err.Error(), "event", "peer")
	}
}

func (a *agent) reviewRole() {
	g, macs := &a.gossip, a.role.Addresses().MACs()
	if troubles := a.role.Problems(); !slices.Equal(troubles, g.own.Troubles) {
		g.own.Troubles, g.own.Unfit, g.share = troubles, a.role.Addresses().Problems(), true
	}
	if !slices.EqualFunc(macs, g.own.MACs, func(x net.HardwareAddr, y []byte) bool { return bytes.Equal(x, y) }) {
		g.own.MACs, g.share = nil, true
		for _, mac := range macs {
			g.own.MACs = append(g.own.MACs, mac)
		}
	}
}

// shareProfile sends this member's profile if it has changed or is asked for.
func (a *agent) shareProfile() {
	g := &a.gossip
	if g.review {
		groups, checks := a.ownGroups(), a.ownChecks()
		alike := func(x, y wire.Group) bool {
			x.Wait, y.Wait = 0, 0
			return x == y
		}
		g.share = g.share || !slices.EqualFunc(groups, g.own.Groups, alike) || !slices.Equal(checks, g.own.Checks)
		g.own.Groups, g.own.Checks, g.review = groups, checks, false
	}
	// A flapping link must not turn into a flood of profiles.
	if !g.share && !g.asked || a.now.Sub(g.shared) < a.config().Heartbeat.Interval/10 {
		return
	}
	if g.share {
		g.own.Revision++
	}
	g.own.From, g.own.Incarnation, g.own.Groups = a.config().Node, a.life, a.ownGroups()
	if g.own.Elected != nil {
		g.own.ElectedAgo = a.now.Sub(g.elected)
	}
	g.share, g.asked, g.shared = false, false, a.now
	a.transmit(&wire.Message{Profile: &g.own})
}

func (a *agent) ownGroups() (groups []wire.Group) {
	for _, g := range a.machine.Groups() {
		groups = append(groups, wire.Group{Name: g.Name, Raw: g.Up, Damped: g.Damped, Wait: g.Wait, Flaps: g.Downs, Detail: g.Detail})
	}
	return groups
}

func (a *agent) ownChecks() (list []wire.Check) {
	if a.checks == nil {
		return nil
	}
	for _, c := range a.checks.Snapshot() {
		list = append(list, wire.Check{Name: c.Name, Passing: c.Passing, Detail: c.Detail})
	}
	return list
}
