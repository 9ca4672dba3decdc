package e2e

import (
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// serviceLink returns the box's link to the clients.
func (s *scene) serviceLink(box *lab.Box) netlink.Link {
	s.t.Helper()
	link, err := box.Link(lab.Service)
	s.must(err)
	return link
}

func TestAddressMadePermanentStillMoves(t *testing.T) {
	s := play(t, lab.Options{})
	addr, err := netlink.ParseAddr(s.Virtual()[0].String())
	s.must(err)
	s.must(s.B.Netlink().AddrReplace(s.serviceLink(s.B), addr))
	s.run(s.B, "switchover")
	s.settles(s.A)
	s.must(s.WaitHolder(s.A))
}

func TestSomeoneElsesCopyHoldsTheSuccessorBack(t *testing.T) {
	for name, kill := range map[string]bool{"agent": false, "guard": true} {
		t.Run(name, func(t *testing.T) {
			s := play(t, lab.Options{})
			const theirs = lab.Virtual4 + "/32"
			s.must(s.B.AddAddress("lo", theirs))
			if kill {
				s.must(s.B.Kill())
			}
			s.complains(s.A, "still answered")
			if has, err := s.A.HasAddress(lab.Virtual4); has || err != nil {
				t.Fatalf("the successor has the address: %v (%v)", has, err)
			}
			s.must(s.B.RemoveAddress("lo", theirs))
			_, err := s.WaitSettled()
			s.must(err)
		})
	}
}

func TestRoleLeavesALinkWithARPOff(t *testing.T) {
	s := play(t, lab.Options{})
	s.must(s.B.Netlink().LinkSetARPOff(s.serviceLink(s.B)))
	s.must(s.WaitHolder(s.A))
	s.complains(s.B, "ARP is switched off")
}

func TestThousandsOfAddressesMove(t *testing.T) {
	s := play(t, lab.Options{ExtraAddresses: 2500})
	s.run(s.B, "switchover")
	s.must(s.WaitHolder(s.A))
	s.must(s.A.Kill())
	s.must(s.WaitHolder(s.B))
}
