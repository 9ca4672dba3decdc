package bench

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// Part is a part of the benchmark.
type Part string

// The parts.
const (
	// Outage measures what a client sees of each fault.
	Outage Part = "outage"
	// Cost measures processor time and memory while nothing fails.
	Cost Part = "cost"
	// Saturation counts false failovers while cores and the disk are busy.
	Saturation Part = "saturation"
)

// Plan says what to measure. An empty list selects everything.
type Plan struct {
	Parts, Contenders, Faults []string
	// Runs is how often each contender meets each fault.
	Runs int
	// Parallel is how many runs may be under way. Only their waits overlap; see [machine].
	Parallel int
	// CostTime and SaturationTime are how long those parts watch.
	CostTime, SaturationTime time.Duration
	// Settings is YAML that is laid over the configuration of every regent.
	Settings string
	// Other is the path of another regent binary, to be measured beside this one's defaults.
	Other string
	// Logs adds the boxes' logs of each run to the progress.
	Logs bool
}

// PartNames lists what Plan.Parts accepts.
func PartNames() []string { return []string{string(Outage), string(Cost), string(Saturation)} }

// ContenderNames lists what Plan.Contenders accepts.
func ContenderNames() []string { return names(contenders) }

// FaultNames lists what Plan.Faults accepts.
func FaultNames() []string { return names(faults) }

func names[T fmt.Stringer](all []T) []string {
	var list []string
	for _, one := range all {
		list = append(list, one.String())
	}
	return list
}

// Check returns what is wrong with the plan.
func (p Plan) Check() error {
	errs := []error{
		known("part", p.Parts, PartNames()),
		known("contender", p.Contenders, ContenderNames()),
		known("fault", p.Faults, FaultNames()),
	}
	if p.Other != "" {
		_, err := p.program(regentOther)
		errs = append(errs, err)
	} else if slices.Contains(p.Contenders, regentOther.name) {
		errs = append(errs, fmt.Errorf("%s needs a binary; name one with --other", regentOther))
	}
	if p.Runs < 1 || p.Parallel < 1 {
		errs = append(errs, errors.New("the numbers of runs, and of parallel runs, must be at least 1"))
	}
	if min(p.CostTime, p.SaturationTime) < time.Second {
		errs = append(errs, errors.New("the times for cost and saturation must be at least 1s"))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	if len(p.entrants(Outage, Cost, Saturation)) == 0 {
		return errors.New("none of those contenders takes part in those parts and faults; choose more of one")
	}
	return nil
}

func known(kind string, given, all []string) error {
	for _, name := range given {
		if !slices.Contains(all, name) {
			return fmt.Errorf("there is no %s %q; choose from %s", kind, name, strings.Join(all, ", "))
		}
	}
	return nil
}

func selected(chosen []string, name string) bool {
	return len(chosen) == 0 || slices.Contains(chosen, name)
}

func (p Plan) admits(c *contender) bool {
	return selected(p.Contenders, c.name) && (c != regentOther || p.Other != "")
}

// program returns the path of what the contender runs, or "" for the floor.
func (p Plan) program(c *contender) (string, error) {
	switch {
	case c == regentOther:
		path, err := exec.LookPath(p.Other)
		if err != nil {
			return "", fmt.Errorf("--other names no program: %w", err)
		}
		return filepath.Abs(path)
	case c.isRegent():
		return lab.Binary()
	case c.isKeepalived():
		return findKeepalived()
	default:
		return "", nil
	}
}

// cell is one contender meeting one fault.
type cell struct {
	contender *contender
	fault     *fault
}

// cells returns the chosen cells, fault by fault.
func (p Plan) cells() []cell {
	var cells []cell
	for _, f := range faults {
		for _, c := range contenders {
			if selected(p.Parts, string(Outage)) && selected(p.Faults, f.name) && p.admits(c) && slices.Contains(c.faults, f) {
				cells = append(cells, cell{c, f})
			}
		}
	}
	return cells
}

// entrants returns the chosen contenders that have something to do in any of the given parts.
func (p Plan) entrants(parts ...Part) []*contender {
	cells := p.cells()
	return slices.DeleteFunc(slices.Clone(contenders), func(c *contender) bool {
		return !slices.ContainsFunc(parts, func(part Part) bool {
			if part == Outage {
				return slices.ContainsFunc(cells, func(x cell) bool { return x.contender == c })
			}
			return selected(p.Parts, string(part)) && p.admits(c) && slices.Contains(c.also, part)
		})
	})
}
