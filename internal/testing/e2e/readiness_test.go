package e2e

import (
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func TestStandbyThatCannotCarryTheAddressIsNotReady(t *testing.T) {
	s := play(t, lab.Options{})
	s.must(s.A.Configure("virtual_addresses: [{address: 192.0.2.100/24, interface: eht0}]"))
	s.run(s.A, "reload")
	s.await(s.B, "a is not ready", func(status client.Status) bool {
		a, _ := status.Supervisor("a")
		return !a.Ready
	})
	s.complains(s.B, "eht0")
	s.fails(s.B, 1, "switchover", "a cannot carry the role")
	s.mentions(s.run(s.B, "rig", "a"), "warning", "eht0")
}

func TestActivesFailedHookShowsOnTheStandby(t *testing.T) {
	s := stage(t, lab.Options{}, "hooks: {on_active: exit 3}")
	s.must(s.Start())
	s.complains(s.A, "b: hook on_active failed")
}

func TestReplacingAVetoSaysWhatIsLost(t *testing.T) {
	s := play(t, lab.Options{})
	s.run(s.A, "maintenance", "on", "--reason", "CHG-12")
	s.mentions(s.run(s.B, "maintenance", "on", "--for", "1h"), "replaces", "CHG-12")
}

func TestBoxUnderAnothersNameSaysSo(t *testing.T) {
	s := stage(t, lab.Options{})
	s.must(s.B.Configure("node: a"))
	s.must(s.B.Start())
	s.complains(s.B, "has none of a's addresses")
}
