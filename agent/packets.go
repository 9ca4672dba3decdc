package agent

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/driver"
)

func (a *agent) receive(d peers.Delivery) {
	reception := election.Accepted
	switch {
	case d.Beat != nil:
		if reception = a.driver.Handle(a.now, driver.Heartbeat{Beat: d.Beat}); reception == election.Accepted {
			a.profiles.onHeartbeat(d)
		} else if reception == election.Repeated && !d.OnPath {
			a.transport.Drop(wire.Replayed, d.From)
		}
	case d.Farewell != nil:
		reception = a.driver.Handle(a.now, driver.Farewell{Farewell: *d.Farewell})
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

func (a *agent) receiveProfile(p *wire.Profile) election.Reception {
	before := a.profiles.differences(p.From)
	if reception := a.profiles.receive(p, a.now); reception != election.Accepted {
		return reception
	}
	if now := a.profiles.differences(p.From); len(now) > 0 && !slices.Equal(now, before) {
		a.log.Warn(fmt.Sprintf("%s has other settings for %s; see `regent status`", p.From, strings.Join(now, ", ")), "event", "peer")
	}
	if p.Elected != nil {
		a.recordElection(*p.Elected, a.now.Add(-p.ElectedAgo))
	}
	// A peer that has yet to look at its interfaces names none, which is no news.
	if a.role != nil && len(p.MACs) > 0 {
		a.driver.Handle(a.now, driver.PeerMACs{Peer: p.From, Own: macTexts(p.MACs), Bystanders: macTexts(p.Bystanders)})
	}
	return election.Accepted
}

func macTexts[M ~[]byte](macs []M) (texts []driver.MAC) {
	for _, mac := range macs {
		texts = append(texts, driver.MAC(net.HardwareAddr(mac).String()))
	}
	return texts
}

func (a *agent) sendHeartbeats() {
	b := &a.backlog
	if len(b.beats) == 0 {
		return
	}
	message := wire.Message{Data: a.replica.Summary(), Revision: a.profiles.own.Revision}
	for name, p := range a.profiles.peers {
		if !p.current() && a.machine.Contact(name).Heard {
			message.Wants = append(message.Wants, name)
		}
	}
	for _, message.Beat = range b.beats {
		a.transmit(&message)
	}
	b.beats, b.sent = b.beats[:0], true
}

// sendProfile sends this member's profile if it has changed or is asked for.
func (a *agent) sendProfile() {
	s, interval := &a.profiles, a.config().Heartbeat.Interval
	if s.stale || s.due(a.now, interval) {
		s.setMeasured(a.ownGroups(), a.ownChecks())
	}
	if s.due(a.now, interval) {
		a.transmit(&wire.Message{Profile: s.issue(a.now)})
	}
}

func (a *agent) transmit(m *wire.Message) {
	if err := a.transport.Send(m); err != nil {
		a.log.Error(err.Error(), "event", "peer")
	}
}

// reviewRole brings the role's part of the profile up to date.
func (a *agent) reviewRole() {
	var macs, bystanders [][]byte
	for _, mac := range a.role.Addresses().MACs() {
		macs = append(macs, mac)
	}
	for _, text := range a.driver.Bystanders() {
		if mac, err := net.ParseMAC(string(text)); err == nil {
			bystanders = append(bystanders, mac)
		}
	}
	a.profiles.setResources(a.ownResources())
	a.profiles.setRole(a.roleProblems(), a.inabilities(), macs, bystanders)
}

func (a *agent) roleProblems() []string {
	problems := append(a.role.Problems(), a.fences.Problems()...)
	if a.config().Takeover.AddressCheck {
		return append(problems, a.role.Addresses().Unchecked()...)
	}
	return problems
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
		list = append(list, wire.Check{Name: c.Name, Passing: c.Passing || c.Pending, Detail: c.Detail})
	}
	return list
}
