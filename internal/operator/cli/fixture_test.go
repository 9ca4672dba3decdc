package cli

import (
	"context"
	"flag"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

// outcome is what a user sees of a command.
type outcome struct {
	status         int
	stdout, stderr string
}

func invoke(ctx context.Context, program Program, stdin string, stdout io.Writer, args ...string) outcome {
	var out, errOut strings.Builder
	root := NewRoot(program)
	root.SetArgs(append([]string{}, args...))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(io.MultiWriter(&out, stdout))
	root.SetErr(&errOut)
	return outcome{execute(ctx, root), out.String(), errOut.String()}
}

// regent runs a command line of words without blanks, followed by any others.
func regent(t *testing.T, line string, more ...string) outcome {
	t.Helper()
	return invoke(t.Context(), Program{Version: "1.0.0"}, "", io.Discard, append(strings.Fields(line), more...)...)
}

// serve runs an agent that the test's commands find.
func serve(t *testing.T, script apitest.Script) *apitest.Agent {
	t.Helper()
	agent := apitest.Serve(t, script)
	t.Setenv("REGENT_SOCKET", agent.Socket)
	return agent
}

// expect checks the exit status, and that the passages are on standard output
// after a success or on standard error after a failure.
func (o outcome) expect(t *testing.T, status int, passages ...string) outcome {
	t.Helper()
	if o.status != status {
		t.Errorf("exit status %d, want %d:\n%s%s", o.status, status, o.stdout, o.stderr)
	}
	for _, passage := range passages {
		if text := either(status == exitDone, o.stdout, o.stderr); !strings.Contains(text, passage) {
			t.Errorf("%q is not in:\n%s", passage, text)
		}
	}
	return o
}

// golden compares got with a file in testdata.
func golden(t *testing.T, name, got string) {
	t.Helper()
	path := filepath.Join("testdata", name+".txt")
	if *update {
		lab.Must(t, os.WriteFile(path, []byte(got), 0o644))
	}
	if diff := cmp.Diff(contentOf(t, path), got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", path, diff)
	}
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	lab.Must(t, err)
	return string(content)
}
