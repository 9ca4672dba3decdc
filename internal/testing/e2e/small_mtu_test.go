package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func TestMaintenanceCrossesAPathThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1400, 1280} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			t.Parallel()
			l := buildReach(t, lab.Options{})
			lab.Must(t, l.DropPacketsOver(size))
			active, standby := startReach(t, l)
			for i := range 7 {
				printedBy(t, active, "veto", "add", fmt.Sprint("job-", i), "--allow-takeover", "--reason", strings.Repeat("x", 150))
			}

			printedBy(t, active, "maintenance", "on")

			awaitStatusOf(t, standby, "every veto and the maintenance", func(s client.Status) bool { return len(s.Vetoes) == 8 })
			lab.Must(t, active.Die())
			awaitEntryOf(t, standby, active, "unreachable", func(s client.Supervisor) bool { return !s.Reachable })
			lab.Consistently(t, time.Second, "the standby holds back", func() bool { return statusNow(t, standby).Role != client.RoleActive })
		})
	}
}

func TestLargeProfileCrossesAPathThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	groups := make([]string, 128)
	for i := range groups {
		groups[i] = fmt.Sprintf("{name: g%062d, interfaces: [eth0]}", i)
	}
	l := buildReach(t, lab.Options{}, "required: ["+strings.Join(groups, ", ")+"]")
	lab.Must(t, l.DropPacketsOver(1280))

	active, standby := startReach(t, l)

	awaitEntryOf(t, standby, active, "all groups", func(s client.Supervisor) bool { return len(s.Required) == len(groups) })
}

func TestDocumentsCrossAPathThatDropsLargePackets(t *testing.T) {
	t.Parallel()
	inBothDataModes(t, func(t *testing.T, options lab.Options) {
		options.Nodes = 1
		l := buildReach(t, options)
		lab.Must(t, l.DropPacketsOver(1280))
		active, standby := startReach(t, l)
		awaitWholeFleet(t, l)

		written := documentSet{}
		written.put(t, active, "large", strings.Repeat("x", 200_000))

		written.awaitOn(t, standby, l.Nodes[0])
	})
}

func TestLargestSettingsReachAPeerThatLostItsDisk(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{})
	lab.Must(t, l.DropPacketsOver(1280))
	active, standby := startReach(t, l)
	still := pinAddresses(t, l)
	for i := range 32 {
		printedBy(t, active, "veto", "add", fmt.Sprintf("v%062d", i), "--reason", strings.Repeat("x", 1024))
	}

	lab.Must(t, standby.Stop())
	lab.Must(t, standby.Wipe())
	lab.Must(t, standby.Start())

	awaitStatusOf(t, standby, "every veto", func(s client.Status) bool { return len(s.Vetoes) == 32 })
	if !still() {
		t.Error("an address has moved")
	}
}
