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

// These tests are about a role that must not stay vacant while a healthy box is at hand.

func TestSlowCheckDoesNotDelayARestart(t *testing.T) {
	s := play(t, lab.Options{}, "checks: [{name: slow, command: 'while test -e slow; do sleep 0.1; done', timeout: 5m}]")
	check := s.undisturbed(s.B)
	s.write(s.B, "slow", "")
	s.run(s.B, "restart")
	s.holdsVetoes(s.A)
	s.still(aTimeout, s.B)
	uprootFile(t, s.B, "slow")
	s.settles(s.B)
	check()
}

// stageWithProxy adds a router that answers neighbour discovery for the virtual address.
func stageWithProxy(t *testing.T) (s *scene, router *lab.Box) {
	t.Helper()
	s = stage(t, lab.Options{Hosts: 1, Family: lab.IPv6})
	router = s.Hosts[0]
	s.must(router.Sysctl("net/ipv6/conf/all/forwarding", "1"))
	s.must(router.Sysctl("net/ipv6/conf/"+lab.Service+"/proxy_ndp", "1"))
	s.must(router.Sysctl("net/ipv6/neigh/"+lab.Service+"/proxy_delay", "0"))
	link, err := router.Link(lab.Service)
	s.must(err)
	s.must(router.Netlink().NeighAdd(&netlink.Neigh{LinkIndex: link.Attrs().Index, Flags: netlink.NTF_PROXY, IP: net.ParseIP(lab.Virtual6)}))
	return s, router
}

func TestProxyIsRememberedAcrossARestart(t *testing.T) {
	s, router := stageWithProxy(t)
	s.begin()
	lab.Eventually(t, "a to store the router's MAC", func() bool {
		state, _ := os.ReadFile(filepath.Join(s.A.StateDir, "state.json")) // a failure finds nothing
		return strings.Contains(string(state), router.MAC().String())
	})
	s.must(s.B.Die())
	s.elected(s.A, election.TriggerSilence, "")

	s.must(s.A.Configure("election: {boot_wait: 200ms}"))
	s.must(s.A.Stop())
	s.must(s.A.Start())
	s.elected(s.A, election.TriggerStart, "")
}

func TestUnknownProxyIsNamedAndCanBeIgnored(t *testing.T) {
	s, router := stageWithProxy(t)
	s.must(s.A.Configure("election: {boot_wait: 200ms}"))
	s.must(s.A.Start())
	awaitProblemNaming(t, s.A, router.MAC().String(), "takeover.ignore_macs")
	s.still(aMoment)

	s.must(s.A.Configure(`takeover: {ignore_macs: ["` + router.MAC().String() + `"]}`))
	s.run(s.A, "reload")
	s.elected(s.A, election.TriggerStart, "")
}

func TestRecoveryThatCannotBeWrittenChangesNothing(t *testing.T) {
	s := play(t, lab.Options{Witness: true, FaultyDisks: true})
	s.commits(s.B)
	s.must(s.Witness.Die())
	s.must(s.B.Die())
	s.complains(s.A, "regent recover")
	s.must(s.A.SetDisk(lab.DiskFails))
	s.fails(s.A, 1, "recover --force", "nothing was changed")
	s.still(aMoment)

	// Once it has been written, both its halves outlast a crash.
	s.must(s.A.SetDisk(lab.DiskWorks))
	s.run(s.A, "recover", "--force")
	s.must(s.A.Die())
	s.must(s.A.Revive())
	s.must(s.WaitActive(s.A))
	s.commits(s.A)
}
