package e2e

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// buildWithVersionFiles gives each supervisor a freshness.file named version, which holds 10.
func buildWithVersionFiles(t *testing.T, settings ...string) *lab.Lab {
	t.Helper()
	l := buildReach(t, lab.Options{}, settings...)
	for _, box := range l.Supervisors {
		plantFile(t, box, "version", "10\n")
		lab.Must(t, box.Configure("freshness: {file: "+filepath.Join(box.Dir, "version")+"}"))
	}
	return l
}

func TestFreshnessThatIsUnknownRanksBelowZero(t *testing.T) {
	t.Parallel()
	for name, content := range map[string]string{"missing": "", "empty": "", "torn": "9\x00\x00"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := buildWithVersionFiles(t)
			plantFile(t, l.A, "version", "0\n")
			if plantFile(t, l.B, "version", content); name == "missing" {
				uprootFile(t, l.B, "version")
			}

			lab.Must(t, l.Start())

			wantNamed(t, "the election", awaitAppointment(t, l, l.A, "freshness"), "0 > unknown")
			awaitProblemNaming(t, l.B, "unknown", filepath.Join(l.B.Dir, "version"))
			awaitProblemNaming(t, l.A, "unknown", l.B.Name)
			lab.Must(t, l.B.WaitLog("Freshness is unknown"))
			wantNamed(t, "status", printedBy(t, l.A, "status"), "unknown")

			plantFile(t, l.B, "version", "99\n")
			awaitEntryOf(t, l.A, l.B, "to be fresher", func(s client.Supervisor) bool {
				return s.Freshness == client.Freshness{Known: true, Value: 99}
			})
			awaitNoProblems(t, l.A, l.B)
			lab.Must(t, l.HeldBy(l.A))
		})
	}
}

func TestFreshnessFileThatIsHalfWrittenIsUnknownAndMovesNothing(t *testing.T) {
	t.Parallel()
	l := buildWithVersionFiles(t)
	active, standby := startReach(t, l)
	still := pinAddresses(t, l)

	plantFile(t, active, "version", "1") // of "11\n"

	awaitProblemNaming(t, active, "unknown", "half-written")
	awaitEntryOf(t, standby, active, "to be of unknown freshness", func(s client.Supervisor) bool { return !s.Freshness.Known })
	lab.Consistently(t, time.Second, "the role stays", still)
	plantFile(t, active, "version", "11\n")
	awaitEntryOf(t, active, standby, "to lag", func(s client.Supervisor) bool { return s.Lag == 1 })
	awaitNoProblems(t, active, standby)
}

func TestHandoverWaitsForTheOldActivesFinalValue(t *testing.T) {
	t.Parallel()
	l := buildWithVersionFiles(t, "freshness: {catch_up: 25s}")
	active, standby := startReach(t, l)
	lab.Must(t, active.Configure("hooks: {on_standby: echo 20 > version}"))
	printedBy(t, active, "reload")
	done := make(chan lab.Result, 1)

	go func() { done <- active.CLI("switchover") }()

	awaitEntryOf(t, standby, active, "to have its final value", func(s client.Supervisor) bool { return s.Freshness.Value == 20 })
	plantFile(t, standby, "version", "19\n")
	lab.Consistently(t, time.Second, "nobody holds the addresses", func() bool {
		holders, err := l.Holders()
		return err == nil && len(holders) == 0
	})
	plantFile(t, standby, "version", "20\n")
	lab.Must(t, (<-done).Err())
	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, l.NeverTwoHolders())
}

func TestHandoverRevertsUnlessForced(t *testing.T) {
	t.Parallel()
	l := buildWithVersionFiles(t, "freshness: {catch_up: 500ms}")
	active, standby := startReach(t, l)
	plantFile(t, active, "version", "20\n")
	awaitEntryOf(t, active, standby, "to lag", func(s client.Supervisor) bool { return s.Lag == 10 })

	wantRefusalNaming(t, active.CLI("switchover"), "reached 10, not 20", "--force")

	lab.Must(t, l.WaitActive(active))
	record, err := l.Watcher.Record()
	lab.Must(t, err)
	for _, move := range record.Moves {
		if move.Box == standby.Name {
			t.Fatalf("the stale standby had the address:\n%s", record)
		}
	}
	printedBy(t, standby, "switchover", "--force")
	lab.Must(t, l.WaitActive(standby))
	lab.Must(t, l.NeverTwoHolders())
}

func TestHandoverThatCannotRevertGoesToAStandbyThatIsBehind(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		catchUp string
		cause   func(*lab.Box) error
	}{
		"a lost link does not wait": {"1h", func(b *lab.Box) error { return b.Pull(lab.Service) }},
		"a stop gives up waiting":   {"500ms", (*lab.Box).Stop},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := buildWithVersionFiles(t, "freshness: {catch_up: "+c.catchUp+"}")
			active, standby := startReach(t, l)
			plantFile(t, active, "version", "20\n")
			awaitEntryOf(t, active, standby, "to lag", func(s client.Supervisor) bool { return s.Lag == 10 })

			lab.Must(t, c.cause(active))

			lab.Must(t, l.WaitActive(standby))
		})
	}
}

func TestStandbyPastMaxLagIsNeverChosenAutomatically(t *testing.T) {
	t.Parallel()
	l := buildWithVersionFiles(t, withHTTP, "freshness: {max_lag: 5}")
	active, standby := startReach(t, l)
	plantFile(t, active, "version", "15\n")
	awaitEntryOf(t, active, standby, "to be ready at the limit", func(s client.Supervisor) bool { return s.Lag == 5 && s.Ready })

	plantFile(t, active, "version", "16\n")
	awaitEntryOf(t, active, standby, "to be past the limit", func(s client.Supervisor) bool {
		return s.Lag == 6 && !s.Ready && strings.Contains(strings.Join(s.NotReady, "\n"), "max_lag")
	})
	awaitSeries(t, active, "regent_supervisor_lag", `supervisor="`+standby.Name, " 6\n")
	wantNamed(t, "status", printedBy(t, active, "status"), "max_lag")

	still := pinAddresses(t, l)
	lab.Must(t, active.Pull(lab.Service))
	awaitEntryOf(t, standby, active, "to lose its link", hasNoGroupUp)
	lab.Consistently(t, time.Second, "the role stays", still)
	wantNamed(t, "explain", printedBy(t, active, "explain"), "max_lag")

	lab.Must(t, active.Die())
	awaitProblemNaming(t, standby, "nobody is active", "max_lag")
	lab.Consistently(t, time.Second, "the standby waits", pinAddresses(t, l))

	plantFile(t, standby, "version", "11\n")
	lab.Must(t, l.WaitActive(standby))
}

func TestOperatorOverridesMaxLagAfterTheActivesDeath(t *testing.T) {
	t.Parallel()
	l := buildWithVersionFiles(t, "freshness: {max_lag: 5}")
	active, standby := startReach(t, l)
	plantFile(t, active, "version", "100\n")
	awaitProblemNaming(t, standby, "max_lag")
	lab.Must(t, active.Die())
	awaitProblemNaming(t, standby, "nobody is active", "max_lag", "regent switchover")

	printedBy(t, standby, "switchover")

	lab.Must(t, l.WaitActive(standby))
	settledRoles(t, l)
}
