package e2e

import (
	"testing"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// boxTimeout is long enough for a busy test machine, and no test outlasts the timeout beside it.
const boxTimeout = "heartbeat: {interval: 50ms, box_timeout: 400ms, timeout: 2m}"

// surveyed waits until the standby has had an answer to a ping on both paths.
func (s *scene) surveyed(standby *lab.Box) {
	s.t.Helper()
	lab.Eventually(s.t, "answers to "+standby.Name+"'s pings", func() bool {
		replies, err := standby.EchoReplies()
		s.must(err)
		return replies >= 2
	})
	s.still(aMoment/4, s.B) // the agent reads them when the survey ends
}

func TestDeadBoxIsReplacedAfterBoxTimeout(t *testing.T) {
	t.Parallel()
	for name, family := range map[string]lab.Family{"IPv4": lab.IPv4, "IPv6": lab.IPv6} {
		t.Run(name, func(t *testing.T) {
			s := play(t, lab.Options{Family: family}, boxTimeout)
			s.surveyed(s.A)
			s.must(s.B.Die())
			s.mentions(s.elected(s.A, election.TriggerSilence, "").Reason, "does not answer ping")
		})
	}
}

func TestSilentAgentWhoseKernelAnswersIsNotDead(t *testing.T) {
	// Without the address check, only the pings hold a back.
	s := play(t, lab.Options{}, boxTimeout, "takeover: {address_check: false}")
	s.surveyed(s.A)
	s.must(s.Partition(s.A, s.B))
	s.still(aTimeout, s.B)
	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, "")
}

func TestStalledStandbyDoesNotTakeItsPeerForDead(t *testing.T) {
	s := play(t, lab.Options{}, boxTimeout, "takeover: {address_check: false}")
	s.surveyed(s.A)
	check := s.undisturbed(s.B)
	for range 3 {
		s.must(s.A.Freeze())
		s.still(aMoment, s.B)
		s.must(s.A.Thaw())
		s.settles(s.B)
	}
	check()
}

func TestBoxTimeoutHasNoEffectWherePingIsIgnored(t *testing.T) {
	s := stage(t, lab.Options{}, boxTimeout, "takeover: {address_check: false}")
	s.must(s.B.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"))
	s.begin()
	s.complains(s.A, "box_timeout has no effect")
	s.must(s.Partition(s.A, s.B))
	s.still(aTimeout, s.B)
}

func TestLossOfPowerShowsOnTheDirectCable(t *testing.T) {
	s := play(t, lab.Options{}, noTimeouts)
	s.surveyed(s.A)
	s.must(s.B.LosePower())
	s.elected(s.A, election.TriggerSilence, "")
}

func TestActiveThatLosesEveryCableStepsDownAtOnce(t *testing.T) {
	s := play(t, lab.Options{}, noTimeouts, "heartbeat: {interval: 1s}")
	s.surveyed(s.A)
	s.must(s.B.Pull(lab.Heartbeat))
	s.still(aMoment, s.B)
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerSilence, "")
}
