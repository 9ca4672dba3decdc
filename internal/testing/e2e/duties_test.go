package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

// playWithHooks is play for hooks that replace the recording ones.
func playWithHooks(t *testing.T, hooks string) *scene {
	t.Helper()
	s := stage(t, lab.Options{}, "hooks: "+hooks)
	s.must(s.Start())
	s.settles(s.B)
	return s
}

func (s *scene) awaitLines(box *lab.Box, file string, count int) {
	s.t.Helper()
	lab.Eventually(s.t, "more lines in "+file, func() bool { return strings.Count(s.read(box, file), "\n") >= count })
}

func TestFaultEndsARunningOnActive(t *testing.T) {
	s := playWithHooks(t, `{timeout: 10m, on_active: 'echo >>began; sleep 600'}`)
	s.awaitLines(s.B, "began", 1)
	s.must(s.B.Pull(lab.Service))
	s.awaitLines(s.A, "began", 1)
	s.hooksEndWith(s.B, "on_standby")
}

func TestPrintingDaemonOutlivesTheAgent(t *testing.T) {
	const daemon = `(for i in $(seq 3000); do echo tick || exit; echo >>ticks; sleep 0.05; done) &`
	s := playWithHooks(t, `{on_active: '`+daemon+`'}`)
	ticksOn := func() {
		t.Helper()
		s.awaitLines(s.B, "ticks", len(s.read(s.B, "ticks"))+5)
	}
	ticksOn()
	s.run(s.B, "restart")
	ticksOn()
	s.must(s.B.Stop())
	ticksOn()
}

func TestRouteOfOnActiveReturnsAfterARepair(t *testing.T) {
	s := playWithHooks(t, `{on_active: 'ip route replace 203.0.113.0/24 dev eth0 src `+lab.Virtual4+` && echo "$REGENT_HOOK_REASON" >>reasons'}`)
	s.awaitLines(s.B, "reasons", 1)
	s.must(s.B.RemoveVirtual())
	s.awaitLines(s.B, "reasons", 2)
	s.mentions(s.read(s.B, "reasons"), "has been put back")
	routes, err := s.B.Netlink().RouteList(nil, netlink.FAMILY_V4)
	s.must(err)
	if !slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Dst.String() == "203.0.113.0/24" }) {
		t.Errorf("the route is missing from %v", routes)
	}
}

func TestFailedOnStandbyIsRetriedUntilItWorks(t *testing.T) {
	s := playWithHooks(t, `{on_standby: 'echo >>tries; test -e mended'}`)
	s.run(s.B, "switchover")
	s.complains(s.B, "on_standby failed")
	s.run(s.B, "reload")
	s.awaitLines(s.B, "tries", 3)
	s.complains(s.B, "on_standby failed")
	s.write(s.B, "mended", "")
	s.untroubled(s.B)
}
