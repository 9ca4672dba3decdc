package bench

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"
	"slices"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// describeSetting names the hardware and the programs. It fails if a program that the plan needs is missing.
func describeSetting(plan Plan) (string, error) {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return "", err
	}
	var system unix.Utsname
	processors, err := proc.CPUInfo()
	if err := errors.Join(err, unix.Uname(&system)); err != nil {
		return "", fmt.Errorf("describe the machine: %w", err)
	}
	model := runtime.GOARCH
	if len(processors) > 0 && processors[0].ModelName != "" {
		model = processors[0].ModelName
	}
	facts := []string{fmt.Sprintf("%d cores of %s", runtime.NumCPU(), model), "Linux " + unix.ByteSliceToString(system.Release[:])}
	for _, c := range plan.entrants(Outage, Cost, Saturation) {
		if c == floor {
			continue
		}
		ask := "version"
		if c.isKeepalived() {
			ask = "--version"
		}
		program, err := plan.program(c)
		if err != nil {
			return "", err
		}
		out, err := exec.Command(program, ask).CombinedOutput()
		if err != nil {
			return "", fmt.Errorf("%s %s: %w\n%s", program, ask, err, out)
		}
		version, _, _ := strings.Cut(string(out), "\n")
		if c == regentOther {
			version = c.name + " is " + version
		}
		if !slices.Contains(facts, version) {
			facts = append(facts, version)
		}
	}
	return strings.Join(facts, "; "), nil
}
