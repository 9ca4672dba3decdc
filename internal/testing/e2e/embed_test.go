package e2e

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/testing/lab"
)

func TestAnotherProgramRunsAnAgentWithItsGuard(t *testing.T) {
	s := stage(t, lab.Options{}, noTimeouts)
	s.B.Program = filepath.Join(s.B.Dir, "embedder")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", s.B.Program, "./testdata/embedder").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	s.begin()
	s.mentions(s.status(s.B).Version, "embedded")
	s.must(s.B.Kill())
	s.elected(s.A, election.TriggerStop, "")
}
