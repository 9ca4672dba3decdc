package e2e

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

// appCheck sets one check, named app, with the given further fields.
func appCheck(fields string) string {
	return "checks: [{name: app, interval: 200ms, timeout: 2s, fall: 2, rise: 2, " + fields + "}]"
}

const appUnbroken = "command: test ! -e broken"

func isUnhealthy(s client.Supervisor) bool { return s.Reachable && !s.Healthy }

func TestDeadServiceMovesTheRoleAndARigOverridesThat(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, withHTTP, appCheck(appUnbroken))
	sick, well := startReach(t, l)

	plantFile(t, sick, "broken", "")

	wantNamed(t, "the election", awaitAppointment(t, l, well, "healthy"), "check app")
	lab.Must(t, sick.WaitLog("check app fails"))
	awaitProblemNaming(t, well, sick.Name+": check app fails")
	awaitSeries(t, well, "regent_check_passing", `check="app"`, `supervisor="`+sick.Name, " 0\n")
	wantNamed(t, "status", printedBy(t, well, "status"), "check app fails")
	wantNamed(t, "explain", printedBy(t, well, "explain"), "check app fails")
	wantRefusalNaming(t, well.CLI("switchover"), "unhealthy")

	printedBy(t, well, "rig", sick.Name)
	lab.Must(t, l.WaitActive(sick))
	lab.Consistently(t, time.Second, "the rigged one keeps the role", pinAddresses(t, l))

	printedBy(t, well, "rig", "--clear")
	awaitAppointment(t, l, well, "healthy")
	lab.Must(t, l.NeverTwoHolders())
}

func TestHTTPAndTCPChecksMoveTheRole(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, `checks:
  - {name: api, http: "http://127.0.0.1:8080/health", interval: 200ms, timeout: 2s}
  - {name: bgp, tcp: "127.0.0.1:179", interval: 200ms, timeout: 2s}`)
	var overloaded atomic.Pointer[lab.Box]
	closeBGP := map[*lab.Box]func() error{}
	for _, box := range l.Supervisors {
		closeBGP[box] = serveOnBox(t, box, "127.0.0.1:179", http.NotFound).Close
		serveOnBox(t, box, "127.0.0.1:8080", func(w http.ResponseWriter, _ *http.Request) {
			if overloaded.Load() == box {
				w.WriteHeader(http.StatusServiceUnavailable)
			}
		})
	}
	first, second := startReach(t, l)

	overloaded.Store(first)
	wantNamed(t, "the election", awaitAppointment(t, l, second, "healthy"), "check api", "503")
	overloaded.Store(nil)
	settledRoles(t, l)

	lab.Must(t, closeBGP[second]())
	wantNamed(t, "the election", awaitAppointment(t, l, first, "healthy"), "check bgp", "refused")
}

func TestHungCheckFailsAndIsEnded(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, `checks:
  - {name: app, interval: 200ms, timeout: 1s, command: 'if test -e hung; then sleep 600 & echo $! >> children; wait; fi'}`)
	active, standby := startReach(t, l)

	plantFile(t, active, "hung", "")

	wantNamed(t, "the election", awaitAppointment(t, l, standby, "healthy"), "check app", "timed out")
	uprootFile(t, active, "hung")
	settledRoles(t, l)
	children := strings.Fields(plantedFile(t, active, "children"))
	if len(children) == 0 {
		t.Fatal("the check never hung")
	}
	lab.Eventually(t, "the check's children to be ended", func() bool {
		pids, err := active.Processes()
		lab.Must(t, err)
		return !slices.ContainsFunc(pids, func(pid int) bool { return slices.Contains(children, strconv.Itoa(pid)) })
	})
}

func TestCheckThatFailsOnBothMovesNothing(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, reachSettle, appCheck("command: test ! -e ../broken"))
	active, standby := startReach(t, l)
	still := pinAddresses(t, l)

	plantFile(t, active, "../broken", "")
	awaitEntryOf(t, active, active, "to be unhealthy", isUnhealthy)
	awaitEntryOf(t, active, standby, "to be unhealthy", isUnhealthy)
	uprootFile(t, active, "../broken")

	settledRoles(t, l)
	lab.Consistently(t, reachCalm, "no address has moved", still)
}

func TestActiveOnlyCheckStartsAfterOnActive(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, "damping: {up_hold: 3s}",
		appCheck("active_only: true, command: 'echo run >> runs; test ! -e broken'"),
		"hooks: {timeout: 1m, on_active: 'echo yes > starting; until test -e started; do sleep 0.05; done'}")
	first, second := startReach(t, l)
	plantFile(t, second, "started", "")
	lab.Eventually(t, "on_active to begin", func() bool { return plantedFile(t, first, "starting") != "" })
	lab.Consistently(t, time.Second, "the check has run nowhere", func() bool {
		return plantedFile(t, first, "runs")+plantedFile(t, second, "runs") == ""
	})

	plantFile(t, first, "started", "")
	lab.Eventually(t, "the check to run", func() bool { return plantedFile(t, first, "runs") != "" })
	plantFile(t, first, "broken", "")

	awaitEntryOf(t, second, first, "to be an unhealthy standby", func(s client.Supervisor) bool {
		return isUnhealthy(s) && namesAll(strings.Join(s.NotReady, "\n"), []string{"lost the role"})
	})
	wantNamed(t, "the election", awaitAppointment(t, l, second, "healthy"), "check app")
	runs := plantedFile(t, first, "runs")
	// Its service is still broken, but a standby is not asked.
	if active, _ := settledRoles(t, l); active != second || plantedFile(t, first, "runs") != runs {
		t.Errorf("after up_hold %s is active, and the standby's runs went from %q to %q", active, runs, plantedFile(t, first, "runs"))
	}
}

func TestActiveOnlyFaultThatBothShareStopsBouncing(t *testing.T) {
	t.Parallel()
	l := buildReach(t, lab.Options{}, appCheck("active_only: true, command: test ! -e ../broken"))
	active, _ := startReach(t, l)
	before := statusNow(t, active).Epoch

	plantFile(t, active, "../broken", "")

	// Each supervisor may lose the role twice. A bounce takes up_hold and settle, 1.2 s.
	const mostMoves, calm = 4, 4 * time.Second
	epoch, since := before, time.Now()
	lab.Eventually(t, "the role to come to rest", func() bool {
		if now := statusNow(t, active).Epoch; now != epoch {
			epoch, since = now, time.Now()
		}
		if epoch > before+mostMoves {
			t.Fatalf("the role has moved %d times", epoch-before)
		}
		return epoch > before && time.Since(since) > calm
	})
	last := l.Box(statusNow(t, active).Active)
	if last == nil {
		t.Fatal("nobody is active")
	}
	awaitProblemNaming(t, last, last.Name+": check app fails")

	still := pinAddresses(t, l)
	uprootFile(t, active, "../broken")
	if settledRoles(t, l); !still() {
		t.Error("the role moved when the fault was mended")
	}
	lab.Must(t, l.NeverTwoHolders())
}
