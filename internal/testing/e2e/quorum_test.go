package e2e

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// raftLeader waits until raft's leadership is away from b, the active, and returns where it is.
func (s *scene) raftLeader() *lab.Box {
	s.t.Helper()
	return s.Box(s.await(s.B, "another box to lead raft", func(status client.Status) bool {
		return status.Quorum.Leader != "" && status.Quorum.Leader != s.B.Name
	}).Quorum.Leader)
}

// commits waits until raft, which documents go through, takes a write.
func (s *scene) commits(active *lab.Box) {
	s.t.Helper()
	s.must(lab.Wait("raft to take a write", func() error { return active.CLIWithInput([]byte("x"), "data", "put", "probe").Err() }))
}

func TestActiveServesThroughTheLossOfAMinority(t *testing.T) {
	s := play(t, lab.Options{Witness: true})
	check := s.undisturbed(s.B)
	for _, box := range []*lab.Box{s.Witness, s.A} {
		for _, fault := range []struct{ cause, undo func() error }{{box.Die, box.Revive}, {box.FreezeAll, box.Thaw}} {
			s.must(fault.cause())
			s.complains(s.B, box.Name+" is silent")
			s.still(aMoment, s.B)
			s.must(fault.undo())
			s.untroubled(s.Members()...)
			s.still(aTimeout, s.B) // a voter that has crashed backs nobody for a timeout
		}
	}
	check()
}

func TestActiveServesThroughAFaultyDisk(t *testing.T) {
	t.Parallel()
	for name, state := range map[string]lab.DiskState{"stalls": lab.DiskStalls, "fails": lab.DiskFails} {
		t.Run(name, func(t *testing.T) {
			s := play(t, lab.Options{Witness: true, FaultyDisks: true})
			check, leader := s.undisturbed(s.B), s.raftLeader()
			s.must(leader.SetDisk(state))
			change := printed[client.Change](s, s.B, "veto", "add", "backup", "--for", "1s")
			if len(change.Pending) != 1 || change.Pending[0] != leader.Name {
				t.Errorf("the change is said to be pending on %v, not on %s", change.Pending, leader)
			}
			s.complains(leader, "state")
			s.commits(s.B)
			check()

			// No failover waits for a disk either.
			for _, box := range s.Members() {
				s.must(box.SetDisk(state))
			}
			s.must(s.B.Pull(lab.Service))
			s.must(s.WaitActive(s.A))
			s.must(s.B.Plug(lab.Service))
			for _, box := range s.Members() {
				s.must(box.SetDisk(lab.DiskWorks))
			}
			s.settles(s.A)
			s.commits(s.A)
		})
	}
}

func TestActiveWithoutAMajorityStepsDownEvenUnderAVeto(t *testing.T) {
	s := play(t, lab.Options{Witness: true})
	s.run(s.B, "maintenance", "on")
	s.must(s.Partition(s.B, s.A, s.Witness))
	s.vacant()
	s.complains(s.B, "no majority")
	s.fails(s.B, 1, "maintenance off", "majority")
	s.still(aTimeout)
	s.run(s.A, "maintenance", "off")
	s.must(s.WaitActive(s.A))
	s.must(s.Heal())
	s.settles(s.A)
	s.holdsVetoes(s.B)
}

func TestWitnessKeepsSupervisorsThatLoseEachOtherFromSplitting(t *testing.T) {
	s := play(t, lab.Options{Witness: true}, "takeover: {address_check: false}")
	check := s.undisturbed(s.B)
	s.must(s.Partition(s.A, s.B))
	s.complains(s.A, "still back another")
	s.still(aTimeout, s.B)
	check()

	s.must(s.Firewall(s.Witness, s.B))
	s.must(s.WaitActive(s.A))
	s.must(s.Heal())
	s.settles(s.A)
}

func TestWitnessIsAddedToARunningPair(t *testing.T) {
	s := stage(t, lab.Options{Witness: true})
	for _, box := range s.Supervisors {
		s.must(box.Configure("witnesses: null"))
	}
	s.must(s.Start(s.A, s.B))
	s.settles(s.B)
	s.run(s.B, "rig", "a")
	s.run(s.B, "veto", "add", "backup")
	s.hooksEndWith(s.B, "on_standby")
	check := s.undisturbed(s.A)

	s.must(s.Witness.Start())
	for _, box := range []*lab.Box{s.B, s.A} { // the active last
		s.must(box.Configure(s.WitnessSetting()))
		s.mentions(s.run(box, "reload"), "witnesses")
		s.run(box, "restart")
	}
	s.settles(s.A)
	for _, box := range s.Members() {
		s.holdsVetoes(box, "backup")
		if status := s.status(box); status.Mode != client.ModeQuorum || status.Rig == nil || status.Rig.Node != "a" {
			t.Errorf("%s is in %s mode, with the rig %v", box, status.Mode, status.Rig)
		}
	}
	s.commits(s.A)
	s.untroubled(s.Members()...)
	check()

	s.run(s.B, "veto", "remove", "backup")
	s.must(s.A.Die())
	s.elected(s.B, election.TriggerSilence, "")
}

func TestWipedBoxRejoins(t *testing.T) {
	s := play(t, lab.Options{Witness: true})
	s.run(s.B, "veto", "add", "backup", "--allow-takeover")
	s.commits(s.B)
	replace := func(box *lab.Box) {
		s.must(box.Wipe())
		s.must(box.Revive())
		s.holdsVetoes(box, "backup")
		s.untroubled(s.Members()...)
	}
	check := s.undisturbed(s.B)
	s.must(s.Witness.Die())
	replace(s.Witness)
	check()

	s.must(s.B.Die())
	first := s.elected(s.A, election.TriggerSilence, "")
	replace(s.B)
	s.settles(s.A)
	s.must(s.A.Die())
	if second := s.elected(s.B, election.TriggerSilence, ""); second.Epoch <= first.Epoch {
		t.Errorf("epoch %d came after %d", second.Epoch, first.Epoch)
	}
	s.commits(s.B)
}

func TestThreeSupervisorsAreAQuorum(t *testing.T) {
	s := play(t, lab.Options{Supervisors: 3})
	third, c := s.Supervisors[2], s.ask("")
	s.must(third.Pull(lab.Service))
	s.elected(s.B, election.TriggerGroupLost, "")
	s.must(c.WaitAnswer(s.B))
	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, election.Required)
	s.answered(c, third, s.B, s.A)

	s.must(third.Die())
	s.vacant()
	s.complains(s.A, "no majority")
	s.must(s.B.Revive())
	_, err := s.WaitSettled()
	s.must(err)
}

func TestSurvivorIsRecoveredAfterLosingTheMajority(t *testing.T) {
	s := play(t, lab.Options{Witness: true})
	s.commits(s.B)
	s.fails(s.A, 1, "recover --force", "nothing to recover")
	s.must(s.Witness.Die())
	s.must(s.B.Die())
	s.complains(s.A, "regent recover")
	s.still(aTimeout)
	s.fails(s.A, 1, "switchover --force", "majority")

	s.run(s.A, "recover", "--force")
	s.must(s.WaitActive(s.A))
	s.complains(s.A, "goes on without a majority")
	s.commits(s.A)
	s.run(s.A, "veto", "add", "backup")

	// One replacement has an empty disk, and the other box comes back as it was.
	check := s.undisturbed(s.A)
	s.must(s.Witness.Wipe())
	s.must(s.Witness.Revive())
	s.must(s.B.Revive())
	s.settles(s.A)
	s.holdsVetoes(s.B, "backup")
	s.untroubled(s.Members()...)
	check()

	// The majority counts again.
	s.must(s.Partition(s.A, s.B, s.Witness))
	s.vacant()
}

func TestWitnessNeedsNoPrivileges(t *testing.T) {
	s := stage(t, lab.Options{Witness: true})
	program, err := lab.Binary()
	s.must(err)
	// As a plain user of a user namespace, it has no capability there or anywhere else.
	user := []syscall.SysProcIDMap{{ContainerID: 1000, HostID: 0, Size: 1}}
	cmd := s.Witness.Command(program, "run", "--config", s.Witness.ConfigPath)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER, UidMappings: user, GidMappings: user}
	cmd.Stderr = t.Output()
	s.must(cmd.Start())
	defer func() {
		s.must(cmd.Process.Signal(syscall.SIGTERM))
		s.must(cmd.Wait())
	}()
	s.must(s.Start(s.A, s.B))
	s.settles(s.B)
	s.untroubled(s.Members()...)
	process, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
	s.must(err)
	s.mentions(string(process), "CapPrm:\t0000000000000000")

	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, "")
	s.commits(s.A)
}
