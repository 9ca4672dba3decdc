package monitor

import (
	"net/netip"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// Packets for a target that does not answer ARP or neighbour discovery wait in
// the kernel, and count against the socket that sent them.
func TestDeadTargetsDoNotSilenceALiveOne(t *testing.T) {
	const deadOfEachKind = 16
	var targets []Target
	for _, live := range []Target{ping4, ping6, {ping4.Addr, servicePort}, {ping6.Addr, servicePort}} {
		dead := netip.MustParseAddr("192.0.2.100")
		if live.Addr.Is6() {
			dead = netip.MustParseAddr("2001:db8::100")
		}
		for range deadOfEachKind {
			dead = dead.Next()
			targets = append(targets, Target{dead, live.Port})
		}
		targets = append(targets, live)
	}
	working(t)
	m := start(t, probing(briskInterval, targets...))
	liveOnesAnswer := func() bool {
		for i := deadOfEachKind; i < len(targets); i += deadOfEachKind + 1 {
			if first(m).Targets[i].Reach != Answering {
				return false
			}
		}
		return true
	}
	lab.Eventually(t, "the live targets to answer", liveOnesAnswer)
	lab.Consistently(t, 2500*time.Millisecond, "the live targets to answer", liveOnesAnswer)
}
