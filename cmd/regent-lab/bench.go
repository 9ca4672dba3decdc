package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/testing/bench"
)

const reportName, chartName = "results.md", "outage.svg"

func newBenchCommand(chosen *job) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure regent beside keepalived",
		Long: `Measure regent beside keepalived. Progress goes to standard error, and the report
to standard output. All of it takes about 22 minutes, and needs a quiet machine.
The part saturation writes to the disk of TMPDIR as fast as that allows.

  Parts       ` + strings.Join(bench.PartNames(), ", ") + `
  Faults      ` + strings.Join(bench.FaultNames(), ", ") + `
  Contenders  ` + strings.Join(bench.ContenderNames(), "\n              ") + `

The exit status is 1 if something could not be measured. A missed target shows
only in the report.`,
		Example: "  regent-lab bench --parts outage --faults cable --contenders regent,keepalived-tuned --runs 50",
		Args:    cobra.NoArgs,
	}
	var plan bench.Plan
	flags := cmd.Flags()
	flags.StringSliceVar(&plan.Parts, "parts", nil, "only these `parts`")
	flags.StringSliceVar(&plan.Contenders, "contenders", nil, "only these `contenders`")
	flags.StringSliceVar(&plan.Faults, "faults", nil, "only these `faults` in the part outage")
	flags.IntVar(&plan.Runs, "runs", 20, "how often each contender meets each fault")
	flags.IntVar(&plan.Parallel, "parallel", 4, "how many runs may wait for timers at once; one at a time is measured")
	flags.DurationVar(&plan.CostTime, "cost-time", 20*time.Second, "how long the part cost measures, after half as long to warm up")
	flags.DurationVar(&plan.SaturationTime, "saturation-time", 10*time.Minute, "how long the cores and the disk are kept busy")
	flags.StringVar(&plan.Settings, "settings", "", "`YAML` to lay over regent's configuration")
	flags.StringVar(&plan.Other, "other", "", "another regent `binary`, such as an earlier release, to measure as regent-other")
	flags.BoolVar(&plan.Logs, "logs", false, "show the boxes' logs after each run")
	dir := flags.String("out", ".cache/bench", "the `directory` in which "+reportName+" and "+chartName+" are replaced")
	cmd.RunE = func(*cobra.Command, []string) error {
		*chosen = func() error { return runBench(plan, *dir) }
		return plan.Check()
	}
	return cmd
}

func runBench(plan bench.Plan, dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return fmt.Errorf("%w; choose another directory with --out", err)
	}
	var report string
	err := bench.Run(plan, os.Stderr, func(results *bench.Results) error {
		report = results.Markdown()
		err := os.WriteFile(filepath.Join(dir, reportName), []byte(report), 0o644)
		if chart := results.Chart(); chart != "" {
			err = errors.Join(err, os.WriteFile(filepath.Join(dir, chartName), []byte(chart), 0o644))
		}
		return err
	})
	if report != "" {
		fmt.Print(report)
		fmt.Fprintln(os.Stderr, "\nSaved in", dir)
	}
	return err
}
