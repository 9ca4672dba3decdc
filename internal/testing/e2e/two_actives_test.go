package e2e

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// handOverUnheard has b's guard pass the role to a while b's agent is stalled and deaf.
// Then it splits the network, and lets that agent go on.
func (s *scene) handOverUnheard() {
	s.t.Helper()
	s.must(s.Firewall(s.A, s.B))
	s.must(s.B.Freeze())
	s.elected(s.A, election.TriggerStop, "")
	s.must(s.B.BlackHole())
	s.must(s.B.Thaw())
}

func TestLastActiveFencesBeforeItTakesTheRoleBack(t *testing.T) {
	s := play(t, lab.Options{}, notingFence)
	s.write(s.B, "jammed", "")
	s.handOverUnheard()
	s.complains(s.B, "the fence command failed")
	s.mentions(s.read(s.B, "fenced"), "a\n")
	s.still(aMoment, s.A)
}

func TestLastActiveNeedsTheNodesConfirmationToo(t *testing.T) {
	s := play(t, lab.Options{Nodes: 1}, "takeover: {confirm: nodes}")
	s.handOverUnheard()
	s.complains(s.B, "takeover.confirm")
	s.still(aMoment, s.A)
}

// failingStop is an on_standby that fails until its box has the file "mended".
const failingStop = "hooks: {on_standby: test -e mended}"

func (s *scene) ranOnActive(box *lab.Box) bool {
	return strings.Contains(strings.Join(s.hooks(box), " "), "on_active")
}

// waitsForDuties checks that a has the addresses, says why it runs nothing else, and runs nothing else.
func (s *scene) waitsForDuties(why string) {
	s.t.Helper()
	s.must(s.WaitHolder(s.A))
	awaitProblemNaming(s.t, s.A, "a has the addresses, but holds", why)
	lab.Consistently(s.t, aMoment, "on_active is held back", func() bool { return !s.ranOnActive(s.A) })
}

func TestFailedStopIsFenced(t *testing.T) {
	inBothModes(t, func(s *scene) {
		s.must(s.Configure(notingFence, failingStop))
		for _, box := range s.Members() {
			s.run(box, "reload")
		}
		s.write(s.A, "jammed", "")
		s.must(s.B.Pull(lab.Service))
		s.waitsForDuties("the fence command failed")
		s.mentions(s.read(s.A, "fenced"), "b\n")
		uprootFile(s.t, s.A, "jammed")
		s.hooksEndWith(s.A, "on_active")
	})
}

func TestFailedStopOfTheGuardIsFenced(t *testing.T) {
	s := play(t, lab.Options{}, notingFence, failingStop)
	s.write(s.A, "jammed", "")
	s.must(s.B.Kill())
	s.waitsForDuties("the fence command failed")
	uprootFile(t, s.A, "jammed")
	s.hooksEndWith(s.A, "on_active")
}

func TestFailedStopWithoutAFenceStaysAProblemUntilItIsMended(t *testing.T) {
	s := play(t, lab.Options{}, failingStop)
	s.run(s.B, "switchover")
	s.hooksEndWith(s.A, "on_active")
	awaitProblemNaming(t, s.A, "b has not stopped", "on_standby")
	s.write(s.B, "mended", "")
	s.untroubled(s.A, s.B)
}

func TestFailedStopBlocksUntilItIsMended(t *testing.T) {
	s := play(t, lab.Options{}, failingStop, "takeover: {on_failed_stop: block}")
	s.run(s.B, "switchover")
	s.waitsForDuties("on_failed_stop")
	s.write(s.B, "mended", "")
	s.hooksEndWith(s.A, "on_active")
}

func TestOperatorOverridesABlockedStart(t *testing.T) {
	s := play(t, lab.Options{}, failingStop, "takeover: {on_failed_stop: block}")
	s.run(s.B, "switchover")
	s.waitsForDuties("regent switchover a --force")
	s.run(s.A, "switchover", "a", "--force")
	s.hooksEndWith(s.A, "on_active")
}

func TestSuccessorOfACutOffActiveWaitsForStopWithin(t *testing.T) {
	s := stage(t, lab.Options{Witness: true}, "takeover: {stop_within: 4s}")
	order := filepath.Join(s.Dir, "order")
	s.must(s.Configure(`hooks: {on_active: 'echo start >>` + order + `', on_standby: 'sleep 1; echo stop >>` + order + `'}`))
	awaitOrder := func(lines int) (text string) {
		lab.Eventually(t, "more hooks to run", func() bool {
			raw, _ := os.ReadFile(order) // it may not be there yet
			text = string(raw)
			return strings.Count(text, "\n") >= lines
		})
		return text
	}
	s.must(s.Start())
	s.settles(s.B)
	awaitOrder(1)
	s.must(s.B.BlackHole())
	if got := awaitOrder(3); got != "start\nstop\nstart\n" {
		t.Errorf("the hooks ran in this order:\n%s", got)
	}
}

func TestSilentActiveIsFencedInQuorumMode(t *testing.T) {
	s := play(t, lab.Options{Witness: true}, notingFence)
	s.write(s.A, "jammed", "")
	s.must(s.B.BlackHole())
	s.waitsForDuties("the fence command failed")
	uprootFile(t, s.A, "jammed")
	s.hooksEndWith(s.A, "on_active")
}

func TestHolderWhoseMACChangesUnheardIsRespected(t *testing.T) {
	s := play(t, lab.Options{})
	s.must(s.Partition(s.A, s.B))
	s.complains(s.A, "firewall")
	link, err := s.B.Link(lab.Service)
	s.must(err)
	mac := net.HardwareAddr{2, 0, 0, 0, 0xbb, 0xbb}
	s.must(s.B.Netlink().LinkSetHardwareAddr(link, mac))
	s.complains(s.A, mac.String())
	s.still(aTimeout, s.B)
}

func TestAddressThatCannotBeCheckedIsNamed(t *testing.T) {
	s := stage(t, lab.Options{}, "virtual_addresses: [{address: 192.0.2.100/24, interface: tun0}]")
	for _, box := range s.Supervisors {
		tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun0"}, Mode: netlink.TUNTAP_MODE_TUN, Queues: 1}
		s.must(box.Do(func() error { return netlink.LinkAdd(tun) }))
		t.Cleanup(func() { _ = tun.Fds[0].Close() }) // while it is open, the link has carrier
		s.must(box.SetUp("tun0"))
	}
	s.mentions(s.run(s.A, "check", s.A.ConfigPath), "tun0", "address check")
	s.must(s.Start())
	awaitProblemNaming(t, s.A, "tun0", "address check")
}

func TestSlowFenceIsEndedWhenItsTargetIsBack(t *testing.T) {
	s := play(t, lab.Options{}, `takeover: {fence: 'echo $$ >fencing; exec sleep 600'}`, "hooks: {timeout: 10m}")
	s.must(s.B.BlackHole())
	s.awaitLines(s.A, "fencing", 1)
	s.complains(s.A, "a is fencing its peer")
	s.must(s.B.Restore())
	s.settles(s.B)
	lab.Eventually(t, "the fence command to end", func() bool {
		_, err := os.Stat("/proc/" + strings.TrimSpace(s.read(s.A, "fencing")))
		return err != nil
	})
	s.untroubled(s.A)
}
