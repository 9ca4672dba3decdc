package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// keepsSecrets checks all that the boxes log and print.
func (s *scene) keepsSecrets(boxes ...*lab.Box) {
	s.t.Helper()
	for _, box := range boxes {
		shown := box.Log()
		for _, command := range []string{"status --json", "check --json " + box.ConfigPath} {
			result := box.CLI(strings.Fields(command)...)
			shown += result.Stdout + result.Stderr
		}
		if s.mentions(shown, `"problems"`, `"params_file"`); strings.Contains(shown, "s3same") {
			s.t.Errorf("%s shows the password:\n%s", box, shown)
		}
	}
}

func TestPairTakesOverOnlyOnceTheBMCConfirmsOff(t *testing.T) {
	s := stage(t, lab.Options{Hosts: 1})
	bmcs := s.withBMCs(s.A, s.B)
	s.begin()
	s.must(s.B.BlackHole())
	bmcs[s.B].awaitOrder()
	s.still(aMoment, s.B)
	bmcs[s.B].cutPower()
	s.elected(s.A, election.TriggerSilence, "")
	s.must(s.A.WaitLog("b is confirmed off"))
	if bmcs[s.A].has("ordered") || bmcs[s.B].has("unexpected") {
		t.Error("more was done than to switch b off")
	}
	s.keepsSecrets(s.A)
}

func TestQuorumStartsItsDutiesOnlyOnceTheBMCConfirmsOff(t *testing.T) {
	s := stage(t, lab.Options{Hosts: 1, Witness: true})
	b := s.withBMCs(s.A, s.B)[s.B]
	s.begin()
	s.must(s.B.BlackHole())
	b.awaitOrder()
	s.must(s.WaitActive(s.A))
	lab.Consistently(t, aMoment, "on_active waits", func() bool { return !slices.Contains(s.hooks(s.A), "on_active") })
	b.cutPower()
	s.hooksEndWith(s.A, "on_active")
}

func TestWrongBMCPasswordShowsBeforeItHoldsATakeoverBack(t *testing.T) {
	s := stage(t, lab.Options{Hosts: 1})
	b := s.withBMCs(s.B)[s.B]
	b.tellPassword("s3same-wrong")
	s.begin()
	s.complains(s.A, "the fence device of b gives no status")
	s.complains(s.B, "a: the fence device of b gives no status")
	s.keepsSecrets(s.A, s.B)

	s.must(s.B.Die())
	s.complains(s.A, "fencing b failed")
	s.still(aMoment)
	b.tellPassword(bmcPassword)
	b.awaitOrder()
	b.cutPower()
	s.elected(s.A, election.TriggerSilence, "")
	s.keepsSecrets(s.A)
}

func TestDeadBMCIsAProblemUntilItIsBack(t *testing.T) {
	s := stage(t, lab.Options{Hosts: 1})
	b := s.withBMCs(s.B)[s.B]
	s.begin()
	s.untroubled(s.A)
	b.die()
	s.complains(s.A, "the fence device of b gives no status")
	b.start()
	s.untroubled(s.A, s.B)
	s.still(0, s.B)
}

func TestSupervisorWithoutAFenceIsReplacedUnfenced(t *testing.T) {
	s := stage(t, lab.Options{Hosts: 1})
	a := s.withBMCs(s.A)[s.A]
	s.begin()
	s.mentions(s.run(s.A, "check", s.A.ConfigPath), "b has no fence")
	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, "")
	s.hooksEndWith(s.A, "on_active")
	if a.has("ordered") {
		t.Error("a was switched off")
	}
}

func TestCheckKnowsTheParametersOfARealFenceAgent(t *testing.T) {
	s := stage(t, lab.Options{}, `supervisors:
- {name: a, id: 1, addresses: [198.51.100.1], fence: {agent: fence_ipmilan, params: {ipaddr: bmc-a, lanpus: 1}}}
- {name: b, id: 2, addresses: [198.51.100.2], fence: {agent: fence_ipmilan, params: {privlvl: root}}}`)
	s.fails(s.A, 2, "check "+s.A.ConfigPath, `did you mean "lanplus"?`, "lacks ip,", "write one of callback, user, operator, administrator")
}
