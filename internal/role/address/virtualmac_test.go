package address

import (
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// agentOn opens a manager with one address at the virtual MAC that ends in the given byte.
func agentOn(t *testing.T, ns *lab.Namespace, port uint16, prefix string, mac byte) (m *Manager) {
	t.Helper()
	v := Virtual{Prefix: netip.MustParsePrefix(prefix), Interface: "eth0", MAC: MAC{2, 0, 0, 0, 1, mac}}
	lab.Must(t, ns.Do(func() (err error) {
		m, err = Open(Config{Addresses: []Virtual{v}, Port: port, Logger: slog.New(slog.DiscardHandler), Permitted: func() bool { return true }})
		return err
	}))
	t.Cleanup(func() { lab.Must(t, m.Close()) })
	return m
}

func TestLastOfTwoAgentsPutsTheSysctlsBack(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	lab.Must(t, ns.Sysctl("net/ipv4/conf/eth0/arp_ignore", "3"))
	lab.Must(t, ns.Sysctl("net/ipv4/conf/eth0/arp_announce", "1"))
	first, second := agentOn(t, ns, 7577, "192.0.2.100/24", 1), agentOn(t, ns, 7580, "192.0.2.101/24", 2)
	want := func(when string, ignore, announce uint32) {
		t.Helper()
		lab.Must(t, first.locked(func() error {
			l, err := first.kernel.readLink("eth0")
			if i, a := l.ipv4Setting(inetARPIgnore), l.ipv4Setting(inetARPAnnounce); i != ignore || a != announce {
				t.Errorf("%s: arp_ignore is %d and arp_announce %d", when, i, a)
			}
			return err
		}))
	}
	lab.Must(t, first.Take())
	lab.Must(t, second.Take())
	lab.Must(t, second.Park(0)) // so that no repair can hide harm
	lab.Must(t, first.Drop())
	want("while one is left", 1, 2)
	lab.Must(t, second.Drop())
	want("after both", 3, 1)

	together := func(step func(*Manager) error) {
		var steps sync.WaitGroup
		for _, m := range []*Manager{first, second} {
			steps.Go(func() {
				if err := step(m); err != nil {
					t.Error(err)
				}
			})
		}
		steps.Wait()
	}
	for range 10 {
		together((*Manager).Take)
		want("after taking together", 1, 2)
		together((*Manager).Drop)
		want("after leaving together", 3, 1)
	}
}

func TestAnotherAgentsVirtualMACIsLeftAlone(t *testing.T) {
	t.Parallel()
	ns, _ := cabled(t)
	first := agentOn(t, ns, 7577, "192.0.2.100/24", 1)
	lab.Must(t, first.Take())
	lab.Must(t, first.Park(0))
	second := agentOn(t, ns, 7580, "192.0.2.101/24", 1)
	if why := second.Unusable(); !strings.Contains(why, "belongs to the agent on port 7577") {
		t.Errorf("it is unusable because %q", why)
	}
	if second.Take() == nil {
		t.Error("it was taken")
	}
	if all, _, err := first.Present(); !all {
		t.Errorf("the first agent's address is gone (%v)", err)
	}
}
