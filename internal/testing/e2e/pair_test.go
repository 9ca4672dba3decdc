package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func TestFirewalledHeartbeatsSplitNothing(t *testing.T) {
	t.Parallel()
	for name, family := range map[string]lab.Family{"IPv4": lab.IPv4, "IPv6": lab.IPv6} {
		t.Run(name, func(t *testing.T) {
			s := play(t, lab.Options{Family: family})
			check := s.undisturbed(s.B)
			s.must(s.Partition(s.A, s.B))
			s.complains(s.A, "firewall")
			s.complains(s.B, "a is silent")
			s.fails(s.A, 1, "switchover", "still answered")
			s.must(s.Heal())
			s.settles(s.B)
			check()

			// Behind the firewall, a death is still told from silence.
			s.must(s.Partition(s.A, s.B))
			s.complains(s.A, "firewall")
			s.must(s.B.Die())
			s.elected(s.A, election.TriggerSilence, "")
		})
	}
}

func TestOneWayLossIsSeenAndMovesNothing(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	for _, unheard := range s.Supervisors {
		deaf := s.Other(unheard)
		s.must(s.Firewall(unheard, deaf))
		s.complains(unheard, deaf.Name+" does not hear "+unheard.Name)
		s.still(aTimeout, s.B)
		s.must(s.Heal())
		s.settles(s.B)
	}
	check()
}

func TestOneWayLossEndsWithOneActiveWithoutTheAddressCheck(t *testing.T) {
	s := play(t, lab.Options{}, "takeover: {address_check: false}")
	s.split = true
	c := s.ask("")
	s.must(s.Firewall(s.B, s.A))
	s.elected(s.A, election.TriggerSilence, "")
	s.still(aTimeout, s.A)
	s.must(s.Heal())
	s.settles(s.A)
	s.must(c.WaitAnswer(s.A))
}

func TestSupervisorThatStartsAloneRespectsAnAnswer(t *testing.T) {
	s := stage(t, lab.Options{}, "election: {boot_wait: 200ms}")
	s.must(s.B.Start())
	s.must(s.WaitActive(s.B))
	s.must(s.Partition(s.A, s.B))
	s.must(s.A.Start())
	s.complains(s.A, "still answered")
	s.still(aMoment, s.B)

	s.split = true
	s.run(s.A, "switchover", "--force")
	s.await(s.A, "the active role", func(status client.Status) bool { return status.Role == client.RoleActive })
	// It has never heard a peer, but neither has b, so the id decides.
	s.must(s.Heal())
	s.settles(s.B)
}

// splitBrain cuts b off with its carrier intact, and waits until both are active.
func (s *scene) splitBrain() {
	s.t.Helper()
	s.split = true
	s.must(s.B.BlackHole())
	lab.Eventually(s.t, "two actives", func() bool { return len(s.record().Holders()) == 2 })
}

func TestTwoActivesThatMeetBecomeOne(t *testing.T) {
	s := play(t, lab.Options{})
	c := s.ask("")
	s.splitBrain()
	s.must(c.WaitAnswer(s.A))
	s.run(s.A, "maintenance", "on") // which does not keep them apart
	rival := s.status(s.A).Epoch
	s.must(s.B.Restore())
	s.settles(s.B)
	s.await(s.B, "a new epoch", func(status client.Status) bool { return status.Epoch > rival })
	s.elected(s.B, election.TriggerMerge, "")
	s.hooksEndWith(s.A, "on_standby")
	s.answered(c, s.B, s.A, s.B) // so b has announced the address again
}

func TestCriteriaDecideBetweenTwoActives(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1})
	s.splitBrain()
	s.must(s.B.Pull(spare))
	s.seesGroup(s.B, s.B, spare, client.Down, client.Down)
	s.must(s.B.Restore())
	s.must(s.A.WaitLog("trigger=merge"))
	s.elected(s.A, election.TriggerMerge, election.Required)
}

func TestSettingsAreMergedAfterAPartition(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "veto", "add", "lifted")
	s.run(s.A, "veto", "add", "renewed")
	s.must(s.Partition(s.A, s.B))
	s.complains(s.A, "b is silent")
	s.complains(s.B, "a is silent")
	if change := printed[client.Change](s, s.A, "veto", "add", "from-a"); !slices.Equal(change.Pending, []string{"b"}) {
		t.Errorf("the change is said to be pending on %v", change.Pending)
	}
	s.run(s.B, "veto", "add", "from-b")
	s.run(s.B, "veto", "remove", "lifted")
	s.run(s.B, "veto", "add", "renewed", "--reason", "still needed")
	s.run(s.A, "veto", "remove", "renewed") // later by the clock, but without knowing of that
	s.run(s.A, "feature", "enable", "preempt")
	s.run(s.B, "feature", "disable", "interface_election")

	s.must(s.Heal())
	for _, box := range s.Supervisors {
		s.mentions(s.holdsVetoes(box, "from-a", "from-b", "renewed")[2].Reason, "still needed")
		s.featureIs(box, election.Preempt, true)
		s.featureIs(box, election.InterfaceElection, false)
	}
	s.settles(s.B)
}

func TestIsolatedStandbyDoesNotTakeOver(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	s.must(s.A.Pull(lab.Service))
	s.must(s.A.Pull(lab.Heartbeat))
	s.complains(s.A, "no carrier on any required group")
	s.still(aTimeout, s.B)
	s.must(s.A.Plug(lab.Service))
	s.must(s.A.Plug(lab.Heartbeat))
	s.settles(s.B)
	check()
}

func TestIsolatedActiveStepsDown(t *testing.T) {
	s := play(t, lab.Options{})
	c := s.ask("")
	s.must(s.Partition(s.A, s.B))
	s.complains(s.B, "a is silent")
	s.complains(s.A, "still answered")
	s.must(s.B.Pull(lab.Service))
	s.must(s.B.WaitLog("b steps down: it has no carrier"))
	s.elected(s.A, election.TriggerSilence, "")
	s.hooksEndWith(s.B, "on_standby")
	s.must(s.Heal())
	s.must(s.B.Plug(lab.Service))
	s.settles(s.A)
	s.answered(c, s.B, s.A)
}

// notingFence fails on a box that has the file "jammed".
const notingFence = `takeover: {fence: 'echo "$REGENT_HOOK_PEER" >> fenced; test ! -e jammed'}`

func TestFailedFencePromotesNobodyAndIsRetried(t *testing.T) {
	s := play(t, lab.Options{}, notingFence)
	s.write(s.A, "jammed", "")
	s.must(s.B.Die())
	s.complains(s.A, "the fence command failed")
	lab.Eventually(t, "a second try", func() bool { return strings.HasPrefix(s.read(s.A, "fenced"), "b\nb\n") })
	s.still(aMoment)
	s.must(os.Remove(filepath.Join(s.A.Dir, "jammed")))
	s.elected(s.A, election.TriggerSilence, "")
}

func TestHungFenceCountsAsFailedAndForceOverridesIt(t *testing.T) {
	s := play(t, lab.Options{}, "takeover: {fence: sleep 600}", "hooks: {timeout: 2s}")
	s.must(s.B.Die())
	s.complains(s.A, "the fence command failed")
	s.still(aMoment)
	s.run(s.A, "switchover", "--force")
	s.elected(s.A, election.TriggerOperator, election.Ordered)
}

func TestNobodyIsFencedWithoutNeed(t *testing.T) {
	s := play(t, lab.Options{}, notingFence)
	s.must(s.Partition(s.A, s.B))
	s.complains(s.A, "still answered")
	s.still(aMoment, s.B)
	s.must(s.Heal())
	s.settles(s.B)
	s.must(s.B.Kill()) // its guard says that it has let go
	s.elected(s.A, election.TriggerStop, "")
	if fenced := s.read(s.A, "fenced") + s.read(s.B, "fenced"); fenced != "" {
		t.Errorf("fenced: %q", fenced)
	}
}
