package sim

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestTheChecksCanFail builds the election without one safeguard at a time, and
// expects the seeds to find the harm.
func TestTheChecksCanFail(t *testing.T) {
	mutants := []struct{ name, file, safeguard, without, finding string }{
		{"end of the lease", "lease.go", "return stamp + l.cfg.lease()", "return stamp + 2*l.cfg.lease()", "two holders"},
		{"veto gate", "gate.go", "case g.vetoed():", "case false:", "moved under a veto"},
		{"takeover gate", "gate.go", "case g.settings.Vetoes.BlocksTakeover():", "case false:", "moved under a veto"},
		{"break before make", "release.go", "case !m.role.term.released:", "case false:", "handover overlaps"},
		{"address check", "exclusion.go", "switch obstacle := m.addressCheck.run(); {", "switch obstacle := NoObstacle; {", "two holders"},
		{"checks for the last active", "exclusion.go", "|| m.justLeft(p) {", "|| m.justLeft(p) || m.epochs.last.Node == m.cfg.Self {", "skips the address check"},
		{"confirmation", "exclusion.go", "!m.confirmations.lost(p)", "false", "skips the nodes' confirmation"},
		{"fence by the last active", "exclusion.go", "if m.fence.reaches(p) {", "if m.fence.reaches(p) && m.epochs.last.Node != m.cfg.Self {", "skips the fence"},
		{"fence after a failed stop", "duties.go", `case failure != "" && m.fence.reaches(p):`, "case false:", "two run the duties"},
		{"stop_within", "duties.go", "case !m.reached(t.backedAt + m.cfg.stopWait()):", "case false:", "two run the duties"},
		{"ability", "health.go", `case fault != "" || linksCount`, "case linksCount", "no able box serves"},
		{"three pings", "pings.go", "s.unanswered >= pingsForDeath", "s.unanswered >= 1", "takes a busy box for a dead one"},
		{"trust in pings", "pings.go", "s.trusted, s.surveyAt, s.doubtedAt, s.failedSurveys = 0, 0,", "s.trusted, s.surveyAt, s.doubtedAt, s.failedSurveys = 3, forever,", "takes a busy box for a dead one"},
		{"no restart under a veto", "../internal/role/recovery/recovery.go", "case vetoed:", "case false:", "restarts a resource under a veto"},
		{"one restart", "../internal/role/recovery/recovery.go", "case r.unproven > 0:", "case false:", "restarts a resource again"},
		{"own vote", "phase.go", "m.voter.backSelf(epoch)", "", "broken invariant: an active has its own vote"},
		{"pace of probes", "addresscheck.go", "case a.replied && lasting:", "case true:\nreturn gap\ncase lasting:", "floods the switch"},
	}
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			original, _ := filepath.Abs(filepath.Join("..", "..", "..", "election", m.file))
			source, err := os.ReadFile(original)
			if err != nil || strings.Count(string(source), m.safeguard) != 1 {
				t.Fatalf("%s must have %q once (%v)", m.file, m.safeguard, err)
			}
			mutant, overlay := filepath.Join(t.TempDir(), filepath.Base(m.file)), filepath.Join(t.TempDir(), "overlay.json")
			replace, _ := json.Marshal(struct{ Replace map[string]string }{map[string]string{original: mutant}})
			for path, content := range map[string]string{mutant: strings.Replace(string(source), m.safeguard, m.without, 1), overlay: string(replace)} {
				if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, err := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay, "-run", "^TestSeeds$", ".").CombinedOutput()
			if err == nil || !strings.Contains(string(out), m.finding) {
				t.Errorf("the simulator did not find %q:\n%s", m.finding, out)
			}
		})
	}
}
