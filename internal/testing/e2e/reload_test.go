package e2e

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func TestFaultyReloadKeepsTheOldSettings(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1})
	check := s.undisturbed(s.B)
	s.must(s.B.Configure("required: [eth0]", "damping: {up_hold: 30}"))
	s.fails(s.B, 2, "reload", "damping.up_hold")
	s.fails(s.B, 2, "restart", "would not start")
	s.must(s.B.ClearLog())
	s.must(s.B.Signal(unix.SIGHUP))
	s.must(s.B.WaitLog("the old settings stand"))
	check()

	s.must(s.B.Pull(spare))
	s.elected(s.A, election.TriggerGroupLost, election.Required)
}

func TestReloadKeepsVetoesAndTimersAndNamesWhatNeedsARestart(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, "damping: {up_hold: 10m}")
	s.run(s.B, "maintenance", "on")
	s.must(s.B.Pull(spare))
	s.must(s.B.Plug(spare))
	before := s.seesGroup(s.B, s.B, spare, client.Up, client.Down)
	check := s.undisturbed(s.B)

	s.must(s.B.Configure("damping: {up_stable: 1s}", withHTTP))
	if reloaded := printed[client.Reloaded](s, s.B, "reload"); !slices.Equal(reloaded.NeedsRestart, []string{"http.listen"}) {
		t.Errorf("a restart is said to be needed for %v", reloaded.NeedsRestart)
	}
	s.complains(s.B, "http.listen")
	s.complains(s.A, "up_stable 1s")
	s.holdsVetoes(s.B, "maintenance")
	if after := s.seesGroup(s.B, s.B, spare, client.Up, client.Down); after.Wait >= before.Wait {
		t.Errorf("the wait went from %v s to %v s", before.Wait, after.Wait)
	}
	check()
}

func TestRequiredLinkIsAddedOneBoxAtATime(t *testing.T) {
	s := play(t, lab.Options{ExtraLinks: 1}, "required: [eth0]")
	check := s.undisturbed(s.B)
	// The standby goes first, and so has more groups up than the active.
	for _, box := range s.Supervisors {
		s.must(box.Configure("required: [eth0, eth1]"))
		s.run(box, "reload")
		s.seesGroup(s.B, box, spare, client.Up, client.Up)
		s.still(aTimeout, s.B)
	}
	s.untroubled(s.A, s.B)
	check()

	s.must(s.B.Pull(spare))
	s.elected(s.A, election.TriggerGroupLost, election.Required)
}

func TestReloadAddsAndRemovesAVirtualAddress(t *testing.T) {
	s := play(t, lab.Options{})
	const second = "192.0.2.101"
	check, original := s.undisturbed(s.B), s.read(s.B, "regent.yaml")
	s.must(s.B.Configure("virtual_addresses: [{address: 192.0.2.100/24, interface: eth0}, {address: " + second + "/24, interface: eth0}]"))
	s.must(s.B.Signal(unix.SIGHUP))
	s.answered(s.ask(second), s.B)
	s.write(s.B, "regent.yaml", original)
	s.run(s.B, "reload")
	lab.Eventually(t, "the second address to go", func() bool {
		has, err := s.B.HasAddress(second)
		s.must(err)
		return !has
	})
	check()
}

func TestKeyRotationMovesNothing(t *testing.T) {
	t.Parallel()
	for name, options := range bothModes {
		t.Run(name, func(t *testing.T) {
			s := play(t, options)
			check := s.undisturbed(s.B)
			old, fresh := s.read(s.A, "regent.key"), s.run(s.A, "key", "new")
			for _, ring := range []string{old + fresh, fresh + old, fresh} {
				for _, box := range s.Members() {
					s.write(box, "regent.key", ring)
					s.run(box, "reload")
					s.still(aMoment/4, s.B)
				}
			}
			s.untroubled(s.Members()...)
			check()
			for _, count := range s.status(s.A).Counters.DroppedPackets {
				if count.Reason == "bad_signature" && count.Count > 0 {
					t.Errorf("%d packets were dropped on the way", count.Count)
				}
			}

			// The guard's farewell is under the new key too.
			s.must(s.B.Kill())
			s.elected(s.A, election.TriggerStop, "")
		})
	}
}
