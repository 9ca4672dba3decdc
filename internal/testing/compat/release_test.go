//go:build compat

package compat

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

const module = "github.com/regent/regent"

// A release is a source tree and the binary built from it. The present tree is one too.
type release struct {
	name, source, binary string
}

var (
	present  release
	releases []release
	apidiff  string
)

func TestMain(m *testing.M) {
	os.Exit(lab.Sandbox(func() int {
		if err := prepare(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		return m.Run()
	}))
}

func prepare() (err error) {
	present.name = "present"
	if present.source, err = filepath.Abs("../../.."); err != nil {
		return err
	}
	list, err := os.ReadFile("releases.txt")
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(list)) {
		if name := strings.TrimSpace(line); name != "" && !strings.HasPrefix(name, "#") {
			old, err := buildRelease(present.source, name)
			if err != nil {
				return err
			}
			releases = append(releases, old)
		}
	}
	if len(releases) == 0 {
		return errors.New("releases.txt names no release; add the commit of each one")
	}
	if present.binary, err = lab.Binary(); err != nil {
		return err
	}
	path, err := output(present.source, "go", "tool", "-modfile=tools/apidiff/go.mod", "-n", "apidiff")
	if err != nil {
		return err
	}
	apidiff = strings.TrimSpace(path)
	// An empty /run, which only the sandbox sees, keeps the tests away from this machine's own agent and
	// journal. It comes last, because downloading modules may need the resolver's files there.
	return lab.SmallDisk("/run", 1<<20)
}

// buildRelease unpacks a commit below .cache and builds it, unless an earlier run has.
func buildRelease(repository, name string) (release, error) {
	commit, err := output(repository, "git", "rev-parse", "--verify", name+"^{commit}")
	if err != nil {
		return release{}, fmt.Errorf("release %s is not in this clone's history; run `git fetch --unshallow --tags`, or correct releases.txt: %w", name, err)
	}
	commit = strings.TrimSpace(commit)
	source := filepath.Join(repository, ".cache", "releases", commit)
	r := release{name: name, source: source, binary: filepath.Join(source, "bin", "regent")}
	// The binary appears last and by a rename, so an interrupted build is never taken for a finished one.
	if _, err := os.Stat(r.binary); err == nil {
		return r, nil
	}
	if err := errors.Join(os.RemoveAll(source), os.MkdirAll(source, 0o750)); err != nil {
		return release{}, err
	}
	archive, draft := filepath.Join(source, "source.tar"), r.binary+".new"
	for _, step := range [][]string{
		{"git", "-C", repository, "archive", "--output", archive, commit},
		{"tar", "--extract", "--no-same-owner", "--file", archive},
		{"env", "CGO_ENABLED=0", "go", "build", "-buildvcs=false", "-ldflags=-w -X main.version=" + name, "-o", draft, "./cmd/regent"},
	} {
		if _, err := output(source, step[0], step[1:]...); err != nil {
			return release{}, fmt.Errorf("build release %s: %w", name, err)
		}
	}
	return r, errors.Join(os.Remove(archive), os.Rename(draft, r.binary))
}

// output runs a program in dir, and returns its standard output.
func output(dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w\n%s", program, strings.Join(args, " "), err, &stderr)
	}
	return string(out), nil
}

// forEachRelease runs a test in parallel for every release.
func forEachRelease(t *testing.T, test func(t *testing.T, old release)) {
	t.Parallel()
	for _, old := range releases {
		t.Run(old.name, func(t *testing.T) {
			t.Parallel()
			test(t, old)
		})
	}
}

// read returns a file of the release's source.
func (r release) read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(r.source, path))
	lab.Must(t, err)
	return string(text)
}

func TestMissingReleaseNamesTheMend(t *testing.T) {
	_, err := buildRelease(present.source, strings.Repeat("0", 40))
	if err == nil || !strings.Contains(err.Error(), "git fetch --unshallow") {
		t.Errorf("got %v", err)
	}
}
