package lab

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
)

const (
	// BinaryVariable names the environment variable that gives the lab a regent binary to use.
	BinaryVariable = "LAB_REGENT"

	regentPackage = "github.com/regent/regent/cmd/regent"
)

var binaryOnce = sync.OnceValues(findBinary)

// Binary returns the path of regent: the one that [BinaryVariable] names, or else one built on the first
// call from the module around the working directory, with the race detector if this program has it.
func Binary() (string, error) { return binaryOnce() }

func findBinary() (string, error) {
	if given := os.Getenv(BinaryVariable); given != "" {
		path, err := exec.LookPath(given)
		if err != nil {
			return "", fmt.Errorf("no regent binary: %w", err)
		}
		return filepath.Abs(path)
	}
	dir, err := TempDir()
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "regent")
	race, cgo := "-race=false", "CGO_ENABLED=0"
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		race, cgo = "-race", "CGO_ENABLED=1"
	}
	build := exec.Command("go", "build", race, "-buildvcs=false", "-ldflags=-w", "-o", path, regentPackage)
	build.Env = append(os.Environ(), cgo)
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build regent (work in its source tree, or set %s to a binary): %w\n%s", BinaryVariable, err, out)
	}
	return path, nil
}
