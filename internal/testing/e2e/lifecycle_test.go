package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func TestFirstElectionGoesToTheHigherID(t *testing.T) {
	s := play(t, lab.Options{}, "election: {boot_wait: forever}")
	s.elected(s.B, election.TriggerStart, election.ID)
	s.untroubled(s.A, s.B)
	if hooks := s.hooks(s.A); len(hooks) > 0 {
		t.Errorf("the standby ran %v", hooks)
	}
}

func TestLoneSupervisorLeadsAfterBootWaitAndKeepsTheRole(t *testing.T) {
	s := stage(t, lab.Options{}, "election: {boot_wait: 500ms}")
	s.must(s.A.Start())
	s.elected(s.A, election.TriggerStart, election.Unopposed)
	check := s.undisturbed(s.A)
	s.must(s.B.Start())
	s.settles(s.A)
	s.still(aTimeout, s.A)
	check()
}

func TestBootWaitForeverWaitsForThePeer(t *testing.T) {
	s := stage(t, lab.Options{}, "election: {boot_wait: forever}")
	s.must(s.A.AddLeftover(lab.Service, lab.Virtual4+"/24"))
	s.must(s.A.AddAddress(lab.Service, "192.0.2.101/24"))
	s.must(s.A.Start())
	s.complains(s.A, "boot_wait")
	s.still(aTimeout)
	if kept, err := s.A.HasAddress("192.0.2.101"); !kept {
		t.Errorf("an address that is not regent's is gone (%v)", err)
	}
	s.must(s.B.Start())
	s.settles(s.B)
}

func TestCleanStopHandsOver(t *testing.T) {
	s := play(t, lab.Options{}, noTimeouts)
	c := s.ask("")
	s.must(s.B.Stop())
	s.elected(s.A, election.TriggerStop, "")
	s.hooksEndWith(s.B, "on_standby")
	s.complains(s.A, "b has stopped")
	s.fails(s.B, 3, "status")
	if left, err := s.B.Processes(); len(left) > 0 || err != nil {
		t.Errorf("the agent left the processes %v (%v)", left, err)
	}
	s.must(s.B.Start())
	s.settles(s.A)
	s.answered(c, s.B, s.A)
}

func TestHooksRunInOrderAndAreToldWhy(t *testing.T) {
	s := stage(t, lab.Options{})
	// Both boxes write to one file. 192.0.2.100 is in fib_trie while the box has it.
	const note = `'echo "%s $REGENT_HOOK_NODE $REGENT_HOOK_ROLE $REGENT_HOOK_ACTIVE $REGENT_HOOK_EPOCH` +
		` $(grep -q 192.0.2.100 /proc/net/fib_trie && echo held || echo free) ${NOTIFY_SOCKET-unset}: $REGENT_HOOK_REASON" >> ../calls'`
	for _, hook := range []string{"before_active", "on_active", "on_standby"} {
		s.must(s.Configure(fmt.Sprintf("hooks: {%s: "+note+"}", hook, hook)))
	}
	s.B.Env = []string{"NOTIFY_SOCKET=" + filepath.Join(s.B.Dir, "notify")}
	calls := func(n int) func() bool {
		return func() bool { return strings.Count(s.read(s.A, "../calls"), "\n") >= n }
	}
	s.must(s.Start())
	s.settles(s.B)
	lab.Eventually(t, "b's hooks", calls(2))
	first := s.elected(s.B, election.TriggerStart, election.ID)
	s.must(s.B.Pull(lab.Service))
	second := s.elected(s.A, election.TriggerGroupLost, election.Required)
	lab.Eventually(t, "a's hooks", calls(5))

	want := fmt.Sprintf(`before_active b active b %[1]d free unset: %[2]s
on_active b active b %[1]d held unset: %[2]s
on_standby b standby a %[1]d free unset: %[4]s
before_active a active a %[3]d free unset: %[4]s
on_active a active a %[3]d held unset: %[4]s
`, first.Epoch, first.Reason, second.Epoch, second.Reason)
	if got := s.read(s.A, "../calls"); got != want {
		t.Errorf("the hooks saw\n%swant\n%s", got, want)
	}
}

func TestSuccessorWaitsForOnStandbyUntilItsTimeout(t *testing.T) {
	s := play(t, lab.Options{}, "hooks: {on_standby: 'sleep 600 & echo $! > child; wait', timeout: 2s}")
	pulled := time.Now()
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerGroupLost, election.Required)
	if waited := time.Since(pulled); waited < 2*time.Second {
		t.Errorf("the successor began after %v, while on_standby ran", waited)
	}
	child := strings.TrimSpace(s.read(s.B, "child"))
	lab.Eventually(t, "the hook's child to be ended", func() bool {
		_, err := os.Stat("/proc/" + child)
		return os.IsNotExist(err)
	})
}

func TestRefusalByBeforeActiveSendsTheRoleBack(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1},
		"hooks: {before_active: 'test ! -e unready || { echo no tables yet; exit 1; }'}", "election: {immunity: 4s}")
	s.write(s.A, "unready", "")
	s.fails(s.B, 1, "switchover", "before_active", "no tables yet")
	s.elected(s.B, election.TriggerReturn, "")
	s.complains(s.B, "failed to take the role")
	s.must(s.B.Pull(spare))
	s.still(aMoment, s.B) // a is not tried again at once

	s.must(os.Remove(filepath.Join(s.A.Dir, "unready")))
	s.elected(s.A, election.TriggerGain, election.Required)
}

func TestPreemptReturnsTheRoleToTheHighestID(t *testing.T) {
	s := play(t, lab.Options{}, "election: {preempt_after: 1s}")
	s.run(s.A, "switchover")
	s.still(aTimeout, s.A)
	s.run(s.A, "feature", "enable", "preempt")
	s.elected(s.B, election.TriggerPreempt, election.ID)
	s.mentions(s.run(s.A, "switchover"), "preempt is on")
	s.elected(s.B, election.TriggerPreempt, election.ID)
}

func TestCrashLoopOfABetterStandbyMovesNothing(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, "damping: {up_hold: 5s}")
	s.must(s.A.Kill())
	s.complains(s.B, "a is silent")
	s.must(s.B.Pull(spare))
	for range 4 {
		s.must(s.A.Start())
		s.await(s.A, "the standby role", func(status client.Status) bool { return status.Role == client.RoleStandby })
		s.still(aMoment, s.B)
		s.must(s.A.Kill())
	}
	s.must(s.A.Start())
	s.elected(s.A, election.TriggerJoin, election.Required)
}

func TestSettingsAndEpochSurviveARestartOfBothBoxes(t *testing.T) {
	t.Parallel()
	for name, halt := range map[string]func(*lab.Box) error{"stop": (*lab.Box).Stop, "power cut": (*lab.Box).Die} {
		t.Run(name, func(t *testing.T) {
			s := play(t, lab.Options{})
			s.run(s.B, "switchover")
			s.run(s.B, "feature", "enable", "preempt")
			s.run(s.B, "maintenance", "on", "--reason", "CHG-12")
			epoch := s.status(s.A).Epoch
			s.must(halt(s.B))
			s.must(halt(s.A))
			s.must(s.Restore())

			// The higher id starts first, and leaves the role to the box that had it.
			s.must(s.B.Start())
			if vetoes := s.holdsVetoes(s.B, "maintenance"); vetoes[0].Reason != "CHG-12" || vetoes[0].On != "b" {
				t.Errorf("the veto came back as %+v", vetoes[0])
			}
			s.complains(s.B, "maintenance")
			s.must(s.A.Start())
			s.settles(s.A)
			s.holdsVetoes(s.A, "maintenance")
			if now := s.status(s.A).Epoch; now < epoch || now == epoch && name != "stop" {
				t.Errorf("the epoch went from %d to %d", epoch, now)
			}
			s.featureIs(s.A, election.Preempt, true)

			s.must(s.A.Pull(lab.Service))
			s.seesGroup(s.B, s.A, lab.Service, client.Down, client.Down)
			s.still(aMoment, s.A)
			s.run(s.A, "maintenance", "off")
			s.elected(s.B, election.TriggerVetoLifted, election.Required)
		})
	}
}
