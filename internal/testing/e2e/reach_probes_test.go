package e2e

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// probedUplink requires one group, with probes patient enough for a starved machine.
func probedUplink(link, target string) string {
	return fmt.Sprintf("required: [{name: uplink, interfaces: [%s], probe: [%q]}]\nprobes: {interval: 300ms, fall: 3}", link, target)
}

func hasNoGroupUp(s client.Supervisor) bool { return s.Reachable && s.RequiredUp == 0 }

func TestProbesMoveTheRoleOutOfABlackHole(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		family lab.Family
		port   string
	}{"icmp": {family: lab.IPv4}, "icmp6": {family: lab.IPv6}, "tcp": {lab.IPv4, "179"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := buildReach(t, lab.Options{Hosts: 1, Family: c.family}, withHTTP)
			target := l.Hosts[0].Address(lab.Service)
			if c.port != "" {
				target = net.JoinHostPort(target, c.port)
				serveOnBox(t, l.Hosts[0], target, http.NotFound)
				target = "tcp://" + target
			}
			active, standby := startReach(t, l, probedUplink(lab.Service, target))
			asker, err := l.Ask(lab.ClientOptions{Rate: 50})
			lab.Must(t, err)

			lab.Must(t, active.BlackHole(lab.Service))

			wantNamed(t, "the election", awaitAppointment(t, l, standby, "required"), "uplink", target)
			lab.Must(t, asker.WaitAnswer(standby))
			lab.Must(t, active.WaitLog("no answer from "+target))
			awaitProblemNaming(t, standby, active.Name+": ", "uplink", target)
			awaitSeries(t, standby, "regent_group_down_info", `supervisor="`+active.Name, target)
			wantNamed(t, "status", printedBy(t, standby, "status"), target)
			wantNamed(t, "explain", printedBy(t, standby, "explain"), target)

			still := pinAddresses(t, l)
			lab.Must(t, active.Restore(lab.Service))
			if settledRoles(t, l); !still() {
				t.Error("the role moved when the old active got its reach back")
			}
			lab.Must(t, l.NeverTwoHolders())
		})
	}
}

func TestProbesAreNotAnsweredOverAnotherLink(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Hosts: 1, ExtraLinks: 1})
	// The route to this address leads over Service, which keeps working.
	target := l.Hosts[0].Address(lab.Service)
	active, standby := startReach(t, l, probedUplink("eth1", target))

	lab.Must(t, active.BlackHole("eth1"))

	wantNamed(t, "the election", awaitAppointment(t, l, standby, "required"), target+" through eth1")
}

func TestProbesAreDampedLikeALink(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Hosts: 1}, "damping: {up_hold: 1h}")
	active, standby := startReach(t, l, probedUplink(lab.Service, l.Hosts[0].Address(lab.Service)))

	lab.Must(t, standby.BlackHole(lab.Service))
	awaitEntryOf(t, active, standby, "to lose its target", hasNoGroupUp)
	lab.Must(t, standby.Restore(lab.Service))

	awaitEntryOf(t, active, standby, "to be held down", func(s client.Supervisor) bool {
		g := s.Required[0]
		return g.Raw == client.Up && g.Damped == client.Down && g.Wait > 0 && !s.Ready
	})
}

func TestProbeTargetLostByBothMovesNothing(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{Hosts: 1}, reachSettle)
	host := l.Hosts[0]
	active, standby := startReach(t, l, probedUplink(lab.Service, host.Address(lab.Service)))
	// The standby is slow to notice, so only its fresh look can keep the role in place.
	lab.Must(t, standby.Configure("probes: {fall: 10}"))
	printedBy(t, standby, "reload")
	settledRoles(t, l)
	still := pinAddresses(t, l)

	lab.Must(t, host.BlackHole())
	awaitProblemNaming(t, active, "a person is needed")
	awaitProblemNaming(t, standby, "a person is needed")
	lab.Must(t, host.Restore())

	settledRoles(t, l)
	lab.Consistently(t, reachCalm, "no address has moved", still)
}
