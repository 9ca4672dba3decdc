package e2e

import (
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	// reachSettle is regent's own election.settle, which covers the skew with which two supervisors
	// regain what both had lost. reachCalm outlasts it.
	reachSettle = "election: {settle: 2s}"
	reachCalm   = 2500 * time.Millisecond
)

// buildReach is [lab.Build] with the tests' timers under the given settings.
func buildReach(t *testing.T, options lab.Options, settings ...string) *lab.Lab {
	t.Helper()
	options.Settings = append([]string{lab.TestTimers}, settings...)
	return lab.Build(t, options)
}

// startReach adds settings, starts every agent, and returns the roles once they are settled.
func startReach(t *testing.T, l *lab.Lab, settings ...string) (active, standby *lab.Box) {
	t.Helper()
	lab.Must(t, l.Configure(settings...))
	lab.Must(t, l.Start())
	return settledRoles(t, l)
}

func settledRoles(t *testing.T, l *lab.Lab) (active, standby *lab.Box) {
	t.Helper()
	active, err := l.WaitSettled()
	lab.Must(t, err)
	return active, l.Other(active)
}

// awaitAppointment waits for the election that gave the box the role, checks what decided it, and
// returns its reason.
func awaitAppointment(t *testing.T, l *lab.Lab, box *lab.Box, criterion string) string {
	t.Helper()
	lab.Must(t, l.WaitActive(box))
	history, err := box.API().History(t.Context())
	lab.Must(t, err)
	if len(history) == 0 {
		t.Fatalf("%s is active and has no history", box)
	}
	last := history[len(history)-1]
	if last.To != box.Name || last.Criterion != criterion {
		t.Fatalf("want %s appointed on %q, got %+v", box, criterion, last)
	}
	return last.Reason
}

// pinAddresses returns a condition that holds until a virtual address is added or removed anywhere.
func pinAddresses(t *testing.T, l *lab.Lab) func() bool {
	t.Helper()
	before, err := l.Watcher.Record()
	lab.Must(t, err)
	return func() bool {
		now, err := l.Watcher.Record()
		lab.Must(t, err)
		return len(now.Moves) == len(before.Moves)
	}
}
