package e2e

import (
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

// macvlan carries the virtual address in these tests, and is in no required group.
const macvlan = "mv0"

func (s *scene) addMacvlan(box *lab.Box) {
	s.t.Helper()
	parent, err := box.Link(lab.Service)
	s.must(err)
	attrs := netlink.LinkAttrs{Name: macvlan, ParentIndex: parent.Attrs().Index}
	s.must(box.Netlink().LinkAdd(&netlink.Macvlan{LinkAttrs: attrs, Mode: netlink.MACVLAN_MODE_BRIDGE}))
	s.must(box.SetUp(macvlan))
}

func playOnMacvlans(t *testing.T) *scene {
	t.Helper()
	s := stage(t, lab.Options{ExtraLinks: 1}, "virtual_addresses: [{address: 192.0.2.100/24, interface: "+macvlan+"}]")
	for _, box := range s.Supervisors {
		s.addMacvlan(box)
	}
	s.begin()
	return s
}

func TestActiveThatLosesTheLinkOfItsAddressHandsOver(t *testing.T) {
	s := playOnMacvlans(t)
	s.must(s.B.Delete(macvlan))
	s.elected(s.A, election.TriggerUnable, election.Able)
	awaitProblemNaming(t, s.A, "b:", macvlan)

	s.addMacvlan(s.B)
	s.settles(s.A)
	s.untroubled(s.A, s.B)
}

func TestUnableStandbyDoesNotWinByItsLinks(t *testing.T) {
	s := playOnMacvlans(t)
	s.must(s.A.Delete(macvlan))
	awaitEntryOf(t, s.B, s.A, "not ready", func(a client.Supervisor) bool { return !a.Ready })
	s.must(s.B.Pull(spare))
	s.must(s.B.WaitLog("a cannot carry the role"))
	s.still(aTimeout, s.B)

	// Once it is able again, and that has been damped, its links count.
	s.addMacvlan(s.A)
	s.elected(s.A, election.TriggerGain, election.Required)
}

func TestRigOutranksAbility(t *testing.T) {
	s := playOnMacvlans(t)
	s.run(s.B, "rig", "b")
	s.must(s.B.Delete(macvlan))
	s.must(s.B.WaitLog("elections are rigged for b"))
	s.still(aMoment)
	s.run(s.B, "rig", "--clear")
	s.elected(s.A, election.TriggerOperator, election.Able)
}

func TestStatusSaysWhenNobodyIsAble(t *testing.T) {
	s := playOnMacvlans(t)
	s.must(s.A.Delete(macvlan))
	s.complains(s.B, macvlan)
	s.must(s.B.Delete(macvlan))
	s.complains(s.A, "no supervisor in contact is able")
	s.addMacvlan(s.B)
	s.must(s.WaitActive(s.B))
}

func TestActiveWhoseIPv6IsDisabledHandsOver(t *testing.T) {
	s := play(t, lab.Options{Family: lab.DualStack})
	s.must(s.B.Sysctl("net/ipv6/conf/"+lab.Service+"/disable_ipv6", "1"))
	s.elected(s.A, election.TriggerUnable, election.Able)
}
