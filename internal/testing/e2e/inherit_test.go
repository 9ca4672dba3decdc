package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func (s *scene) hasAddress(box *lab.Box, address string) bool {
	s.t.Helper()
	found, err := box.HasAddress(address)
	s.must(err)
	return found
}

func TestRestartRemovesAnAddressThatLeftTheFile(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack})
	s.must(s.B.Configure("virtual_addresses: [{address: " + lab.Virtual4 + "/24, interface: eth0}]"))
	s.run(s.B, "restart")
	if !s.hasAddress(s.B, lab.Virtual4) || s.hasAddress(s.B, lab.Virtual6) {
		t.Error("only the address that left the file should have gone")
	}
	if hooks := s.hooks(s.B); slices.Contains(hooks, "on_standby") {
		t.Errorf("the role was not adopted: %v", hooks)
	}
}

func TestParkedRoleIsAdoptedThoughItsOnlyAddressHasMoved(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1})
	s.run(s.B, "maintenance", "on")
	s.must(s.Configure("virtual_addresses: [{address: " + lab.Virtual4 + "/24, interface: " + spare + "}]"))
	s.run(s.B, "restart")
	lab.Eventually(t, "on_active to run again", func() bool { return strings.Count(strings.Join(s.hooks(s.B), " "), "on_active") == 2 })
	s.run(s.A, "reload")
	s.run(s.B, "maintenance", "off")
	s.run(s.B, "switchover")
	s.must(s.WaitActive(s.A))
	if s.hasAddress(s.B, lab.Virtual4) {
		t.Error("b still has the address")
	}
}

func TestResourceThatLeftTheFileIsStoppedThoughItsStartNeverEnded(t *testing.T) {
	s := stage(t, lab.Options{}, `resources: [{name: db, timeout: 10m, start: 'echo >>began; sleep 600', stop: 'echo >>stopped'}]`)
	s.must(s.Start())
	s.awaitLines(s.B, "began", 1)
	s.must(s.B.Configure("resources: []"))
	s.run(s.B, "restart")
	s.awaitLines(s.B, "stopped", 1)
}

func TestFullDiskDoesNotHideAKilledActivesDuties(t *testing.T) {
	s := stage(t, lab.Options{})
	s.must(s.A.UseSmallDisk(1 << 20))
	s.begin()
	lab.Eventually(t, "a command to fail", func() bool {
		s.must(s.A.FillDisk())
		return s.A.CLI("feature", "disable", "preempt").Exit != 0
	})
	s.run(s.B, "switchover")
	s.hooksEndWith(s.A, "on_active")
	s.must(s.A.KillAll())
	lab.Eventually(t, "a's address to expire", func() bool { return !s.hasAddress(s.A, lab.Virtual4) })
	s.must(s.A.FreeDisk())
	s.must(s.A.Start())
	s.hooksEndWith(s.A, "on_standby")
}

func TestOnActiveRunsAgainWhenAReloadChangesAPrefixLength(t *testing.T) {
	s := playWithHooks(t, `{on_active: 'echo >>runs'}`)
	s.awaitLines(s.B, "runs", 1)
	s.must(s.B.Configure("virtual_addresses: [{address: " + lab.Virtual4 + "/25, interface: eth0}]"))
	s.run(s.B, "reload")
	s.awaitLines(s.B, "runs", 2)
}

func TestRestartCutsAHangingOnActiveShortAndTheNextAgentRepeatsIt(t *testing.T) {
	s := playWithHooks(t, `{timeout: 10m, on_active: 'echo >>began; sleep 600'}`)
	s.awaitLines(s.B, "began", 1)
	s.run(s.B, "maintenance", "on") // Under it the parked role has no end, which would bound the wait.
	s.run(s.B, "restart")
	s.awaitLines(s.B, "began", 2)
}

func TestCablePulledWhileParkedIsALossAndWaitsForNoImmunity(t *testing.T) {
	s := play(t, lab.Options{}, "election: {immunity: 10m}")
	s.run(s.B, "veto", "add", election.RestartVeto("b"), "--reason", "b is restarting")
	s.must(s.B.Stop())
	s.must(s.B.Pull(lab.Service))
	s.must(s.B.Start())
	s.elected(s.A, election.TriggerGroupLost, "")
}

func TestCablePulledWhileARestartWaitsForOnActiveMovesTheRole(t *testing.T) {
	s := stage(t, lab.Options{}, `hooks: {timeout: 10m, on_active: 'echo >>began; sleep 600'}`, "election: {immunity: 10m}")
	s.must(s.Start())
	s.awaitLines(s.B, "began", 1)
	restarted := make(chan lab.Result, 1)
	go func() { restarted <- s.B.CLI("restart") }()
	s.still(aMoment, s.B)
	s.must(s.B.Pull(lab.Service))
	s.elected(s.A, election.TriggerGroupLost, "")
	s.must((<-restarted).Err())
}
