package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/testing/lab"
)

func statusNow(t *testing.T, box *lab.Box) client.Status {
	t.Helper()
	status, err := box.Status()
	lab.Must(t, err)
	return status
}

func awaitStatusOf(t *testing.T, box *lab.Box, what string, condition func(client.Status) bool) client.Status {
	t.Helper()
	status, err := box.WaitStatus(what, condition)
	lab.Must(t, err)
	return status
}

// awaitEntryOf waits until what the viewer says of a supervisor meets the condition.
func awaitEntryOf(t *testing.T, viewer, subject *lab.Box, what string, condition func(client.Supervisor) bool) {
	t.Helper()
	awaitStatusOf(t, viewer, subject.Name+" "+what, func(s client.Status) bool {
		entry, found := s.Supervisor(subject.Name)
		return found && condition(entry)
	})
}

// awaitProblemNaming waits until one of the box's problems has all the words.
func awaitProblemNaming(t *testing.T, box *lab.Box, words ...string) {
	t.Helper()
	awaitStatusOf(t, box, fmt.Sprintf("a problem with %q", words), func(s client.Status) bool {
		return slices.ContainsFunc(s.Problems, func(problem string) bool { return namesAll(problem, words) })
	})
}

func awaitNoProblems(t *testing.T, boxes ...*lab.Box) {
	t.Helper()
	for _, box := range boxes {
		awaitStatusOf(t, box, "no problems", func(s client.Status) bool { return len(s.Problems) == 0 })
	}
}

func namesAll(text string, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

func wantNamed(t *testing.T, what, text string, words ...string) {
	t.Helper()
	if !namesAll(text, words) {
		t.Errorf("%s should have %q:\n%s", what, words, text)
	}
}

// printedBy runs a command that must succeed, and returns its output.
func printedBy(t *testing.T, box *lab.Box, args ...string) string {
	t.Helper()
	result := box.CLI(args...)
	lab.Must(t, result.Err())
	t.Logf("%s$ regent %s\n%.2000s", box, strings.Join(args, " "), result.Stdout)
	return result.Stdout
}

// wantRefusalNaming checks that a command ended with status 1 and said the words.
func wantRefusalNaming(t *testing.T, result lab.Result, words ...string) {
	t.Helper()
	if result.Exit != 1 || !namesAll(result.Stderr, words) {
		t.Fatalf("regent %s: want exit status 1 and %q, got %d:\n%s%s", strings.Join(result.Args, " "), words, result.Exit, result.Stdout, result.Stderr)
	}
	t.Log(result.Stderr)
}

// plantFile writes a file where the box's hooks and checks run.
func plantFile(t *testing.T, box *lab.Box, name, content string) {
	t.Helper()
	lab.Must(t, os.WriteFile(filepath.Join(box.Dir, name), []byte(content), 0o600))
}

func uprootFile(t *testing.T, box *lab.Box, name string) {
	t.Helper()
	lab.Must(t, os.Remove(filepath.Join(box.Dir, name)))
}

// plantedFile returns the content of such a file, or "" if there is none.
func plantedFile(t *testing.T, box *lab.Box, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(box.Dir, name))
	if !os.IsNotExist(err) {
		lab.Must(t, err)
	}
	return string(content)
}
