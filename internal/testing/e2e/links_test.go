package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func TestDefaultHoldKeepsAFlappedLinkDownForThirtySeconds(t *testing.T) {
	s := play(t, lab.Options{}, "damping: null", "election: null")
	pulled := time.Now()
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerGroupLost, election.Required)
	s.must(s.B.Plug(lab.Service))
	if wait := s.seesGroup(s.A, s.B, lab.Service, client.Up, client.Down).Wait; wait <= 0 || wait > 30 {
		t.Errorf("the link has %v s to wait", wait)
	}
	s.mentions(s.run(s.A, "status"), "held down")

	// Now b is the only one with a cable, and still has to wait.
	s.must(s.A.Pull(lab.Service))
	s.must(lab.WaitFor(2*lab.Patience, "the role to return", func() error { return s.HeldBy(s.B) }))
	if held := time.Since(pulled); held < 30*time.Second {
		t.Errorf("the link counted as up after %v", held)
	}
	s.elected(s.B, election.TriggerGain, election.Required)
}

func TestPulledCableMovesTheRole(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]lab.Options{
		"IPv4": {}, "IPv6": {Family: lab.IPv6}, "dual stack": {Family: lab.DualStack}, "quorum": {Witness: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := play(t, options)
			clients := []*lab.Client{s.ask("")}
			if options.Family == lab.DualStack {
				clients = append(clients, s.ask(lab.Virtual6))
			}
			s.must(s.B.Pull(lab.Service))
			e := s.elected(s.A, election.TriggerGroupLost, election.Required)
			s.mentions(e.Reason, "1 > 0", "eth0 has no carrier")
			for _, c := range clients {
				s.answered(c, s.B, s.A)
			}

			s.must(s.B.Plug(lab.Service))
			s.settles(s.A)
			s.still(aMoment, s.A) // equals never trade places
			s.untroubled(s.A, s.B)
		})
	}
}

func TestPulledCableOfTheOnlyPathMovesTheRole(t *testing.T) {
	s := play(t, lab.Options{NoHeartbeatLink: true})
	c := s.ask("")
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerSilence, "")
	s.must(s.B.Plug(lab.Service))
	s.settles(s.A)
	s.answered(c, s.B, s.A)
}

func TestLateEventMovesTheRole(t *testing.T) {
	s := play(t, lab.Options{LateCables: true})
	c := s.ask("")
	s.must(s.B.PullLate())
	s.elected(s.A, election.TriggerGroupLost, election.Required)
	s.answered(c, s.B, s.A)
}

// overrun reports whether the kernel has dropped a message for a netlink socket on the box.
func overrun(s *scene, box *lab.Box) bool {
	const dropsColumn = 8
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/netlink", box.PID()))
	s.must(err)
	for line := range strings.Lines(string(table)) {
		if drops := strings.Fields(line)[dropsColumn]; drops != "Drops" && drops != "0" {
			return true
		}
	}
	return false
}

func TestLostEventMovesTheRole(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, noTimeouts)
	link, err := s.B.Link(spare)
	s.must(err)
	s.must(s.B.Freeze())
	lab.Eventually(t, "the agent's queue of events to overflow", func() bool {
		for i := range 500 {
			s.must(s.B.Netlink().LinkSetMTU(link, 1400+i%2))
		}
		return overrun(s, s.B)
	})
	s.must(s.B.Pull(spare))
	_, err = s.B.Link(spare) // which makes the kernel send the event now
	s.must(err)
	s.must(s.B.Thaw())
	s.elected(s.A, election.TriggerGroupLost, election.Required)

	s.must(s.B.Plug(spare))
	s.settles(s.A)
}

func TestRecreatedLinkIsFollowed(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack})
	c := s.ask("")
	s.must(s.B.Delete(lab.Service))
	s.elected(s.A, election.TriggerGroupLost, election.Required)
	s.must(c.WaitAnswer(s.A))

	s.must(s.B.Connect(lab.Service))
	s.settles(s.A)
	s.untroubled(s.A, s.B)
	s.must(s.A.Pull(lab.Service))
	s.elected(s.B, election.TriggerGroupLost, election.Required)
	s.answered(c, s.B, s.A, s.B)
}

func TestActiveRestoresItsAddresses(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack})
	epoch := s.status(s.B).Epoch
	s.must(s.B.RemoveVirtual())
	s.must(s.WaitHolder(s.B))

	s.run(s.B, "maintenance", "on")
	s.must(s.B.Delete(lab.Service))
	s.seesGroup(s.B, s.B, lab.Service, client.Down, client.Down)
	s.must(s.B.Connect(lab.Service))
	s.settles(s.B)
	s.answered(s.ask(lab.Virtual4), s.B)
	s.answered(s.ask(lab.Virtual6), s.B)
	if now := s.status(s.B).Epoch; now != epoch {
		t.Errorf("the epoch went from %d to %d", epoch, now)
	}
}

func TestEachFlapRestartsTheHold(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, "damping: {up_hold: 3s}")
	s.must(s.A.Pull(spare))
	s.seesGroup(s.B, s.A, spare, client.Down, client.Down)
	s.must(s.B.Pull(spare))
	s.seesGroup(s.B, s.B, spare, client.Down, client.Down)
	var pulled time.Time
	for range 5 {
		pulled = time.Now()
		s.must(s.A.Plug(spare))
		s.must(s.A.Pull(spare))
		s.still(aMoment, s.B)
	}
	s.must(s.A.Plug(spare))
	s.elected(s.A, election.TriggerGain, election.Required)
	if held := time.Since(pulled); held < 3*time.Second {
		t.Errorf("the link counted as up %v after its last flap", held)
	}
}

func TestGroupIsUpWhileEnoughOfItsLinksAre(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 2}, "required: [{name: uplink, interfaces: [eth1, eth2], min_up: 1}]")
	s.must(s.B.Pull("eth1"))
	s.must(s.B.WaitLog("eth1 has no carrier"))
	s.still(aMoment, s.B)
	s.must(s.B.Pull("eth2"))
	s.mentions(s.elected(s.A, election.TriggerGroupLost, election.Required).Reason, "uplink")
}

func TestSwitchThatReturnsUnderBothMovesNothing(t *testing.T) {
	s := play(t, lab.Options{}, "election: {settle: 2s}")
	// If one cable is seen to go before the other, the role may follow the link that is left.
	s.must(s.B.Pull(lab.Service))
	s.must(s.A.Pull(lab.Service))
	s.complains(s.A, "a person is needed")
	s.complains(s.B, "a person is needed")
	active := s.Box(s.await(s.A, "an active", func(status client.Status) bool { return status.Active != "" }).Active)
	standby := s.Other(active)
	s.must(s.WaitActive(active))
	moves := len(s.record().Moves)
	s.still(aTimeout, active)

	s.must(standby.Plug(lab.Service))
	s.seesGroup(active, standby, lab.Service, client.Up, client.Up)
	s.must(active.Plug(lab.Service))
	s.settles(active)
	s.still(aTimeout+aMoment, active)
	s.answered(s.ask(""), active)
	if since := s.record().Moves[moves:]; len(since) > 0 {
		t.Errorf("addresses moved: %v", since)
	}
}

func TestLostPathIsOnlyAWarning(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	s.must(s.B.Pull(lab.Heartbeat))
	s.complains(s.A, s.B.Address(lab.Heartbeat)+" carries no heartbeats")
	s.still(aMoment, s.B)
	s.must(s.B.Plug(lab.Heartbeat))
	s.untroubled(s.A, s.B)
	check()
}
