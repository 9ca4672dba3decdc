package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

var bothModes = map[string]lab.Options{"pair": {}, "quorum": {Witness: true}}

// inBothModes plays a test on a pair, and on a pair with a witness.
func inBothModes(t *testing.T, test func(*scene), settings ...string) {
	t.Parallel()
	for name, options := range bothModes {
		t.Run(name, func(t *testing.T) { test(play(t, options, settings...)) })
	}
}

func TestKilledAgentIsReplacedWithoutATimeout(t *testing.T) {
	inBothModes(t, func(s *scene) {
		// Only now, since voters that start wait for one timeout.
		s.must(s.Configure(noTimeouts))
		for _, box := range s.Members() {
			s.run(box, "reload")
		}
		c := s.ask("")
		s.must(s.B.Kill())
		s.mentions(s.elected(s.A, election.TriggerStop, "").Reason, "guard")
		s.hooksEndWith(s.B, "on_standby")
		s.must(s.B.Start())
		s.settles(s.A)
		s.answered(c, s.B, s.A)
	})
}

func TestStalledOrKilledBoxIsReplacedAndReturnsAsStandby(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct{ cause, undo func(*lab.Box) error }{
		"agent frozen": {(*lab.Box).Freeze, (*lab.Box).Thaw},
		"all frozen":   {(*lab.Box).FreezeAll, (*lab.Box).Thaw},
		"all killed":   {(*lab.Box).KillAll, (*lab.Box).Start},
		"box dead":     {(*lab.Box).Die, (*lab.Box).Revive},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(s *scene) {
				c, epoch := s.ask(""), s.status(s.B).Epoch
				s.must(fault.cause(s.B))
				s.must(s.WaitActive(s.A))
				s.must(c.WaitAnswer(s.A))
				s.must(fault.undo(s.B))
				s.settles(s.A)
				s.still(aMoment, s.A)
				s.answered(c, s.B, s.A)
				if status := s.status(s.B); status.Role != client.RoleStandby || status.Epoch <= epoch {
					s.t.Errorf("b came back as %s in epoch %d, after %d", status.Role, status.Epoch, epoch)
				}
				if name != "all killed" && name != "box dead" {
					s.hooksEndWith(s.B, "on_standby")
				}
			})
		})
	}
}

func TestDeadGuardIsReplaced(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	first, err := s.B.GuardPID()
	s.must(err)
	s.must(unix.Kill(first, unix.SIGKILL))
	lab.Eventually(t, "another guard", func() bool {
		pid, err := s.B.GuardPID()
		s.must(err)
		return pid != first
	})
	s.still(aTimeout, s.B)
	check()

	s.must(s.B.Kill())
	s.mentions(s.elected(s.A, election.TriggerStop, "").Reason, "guard")
}

func TestStopRightAfterARestartHandsOver(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.B, "restart")
	s.must(s.B.Stop())
	s.elected(s.A, election.TriggerStop, "")
}

func TestRestartIsHitless(t *testing.T) {
	inBothModes(t, func(s *scene) {
		check := s.undisturbed(s.B)
		for _, box := range append(s.Members(), s.B) {
			before, pid := s.status(box).StartID, box.PID()
			s.run(box, "restart")
			if s.status(box).StartID == before || box.PID() != pid {
				s.t.Fatalf("the agent on %s was not replaced in its process", box)
			}
			s.settles(s.B)
			s.holdsVetoes(s.A)
		}
		check()

		// The adopted role is guarded.
		s.must(s.B.Kill())
		s.elected(s.A, election.TriggerStop, "")
	})
}

func TestRestartRunsTheInstalledBinary(t *testing.T) {
	s := stage(t, lab.Options{})
	program, err := lab.Binary()
	s.must(err)
	s.B.Program = filepath.Join(s.B.Dir, "regent")
	s.must(os.Link(program, s.B.Program))
	s.begin()
	check := s.undisturbed(s.B)

	s.must(os.Remove(s.B.Program))
	s.B.Program = ""
	s.fails(s.B, 1, "restart", "install it again")
	// The new release is slower to start than the heartbeat timeout.
	s.write(s.B, "regent", "#!/bin/sh\necho upgraded > release\nsleep 2\nexec '"+program+"' \"$@\"\n")
	s.must(os.Chmod(filepath.Join(s.B.Dir, "regent"), 0o700))
	s.run(s.B, "restart")
	s.mentions(s.read(s.B, "release"), "upgraded")
	check()
	if strings.Contains(s.A.Log(), "--force") {
		t.Error("the standby's log advises to force the role away from an agent that restarts")
	}
}

func TestStopAndStartUnderMaintenanceIsHitless(t *testing.T) {
	inBothModes(t, func(s *scene) {
		check := s.undisturbed(s.B)
		s.run(s.A, "maintenance", "on")
		s.must(s.B.Stop())
		s.complains(s.A, "parked")
		s.still(2*aTimeout, s.B) // longer than the address's usual lifetime
		s.must(s.B.Start())
		s.settles(s.B)
		s.run(s.A, "maintenance", "off")
		s.still(aMoment, s.B)
		check()
	})
}

func TestParkedAddressEndsWithItsVeto(t *testing.T) {
	inBothModes(t, func(s *scene) {
		c := s.ask("")
		s.run(s.B, "maintenance", "on", "--for", "6s")
		s.must(s.B.Stop())
		s.must(s.B.WaitLog("the role is parked"))
		s.must(s.WaitActive(s.A))
		s.must(s.B.Start())
		s.settles(s.A)
		s.hooksEndWith(s.B, "on_standby")
		s.answered(c, s.B, s.A)
	})
}

func TestParkedRoleIsNotTakenWhileItAnswers(t *testing.T) {
	s := play(t, lab.Options{})
	check := s.undisturbed(s.B)
	s.run(s.B, "maintenance", "on")
	s.must(s.B.Stop())
	s.run(s.A, "maintenance", "off")
	s.complains(s.A, "still answered")
	s.still(aMoment, s.B)
	s.must(s.B.Start())
	s.settles(s.B)
	check()
}

func TestStopHandsOverUnderAVetoThatAllowsTakeover(t *testing.T) {
	s := play(t, lab.Options{}, noTimeouts)
	s.run(s.B, "maintenance", "on", "--allow-takeover")
	s.must(s.B.Stop())
	s.elected(s.A, election.TriggerStop, "")
}
