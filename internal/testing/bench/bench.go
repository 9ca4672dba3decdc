// Package bench measures regent and keepalived side by side in the lab: the outage that a client sees,
// the cost of doing nothing, and false failovers under load. It writes a report and draws a chart.
package bench

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"
)

// progressEvery is how often a long wait shows that it is alive.
const progressEvery = 30 * time.Second

type bench struct {
	plan     Plan
	progress io.Writer
	results  *Results
}

// Run carries out a plan inside the lab's sandbox. It hands the results so far to save after each part,
// so that an interruption loses only the part under way. A missed target is a result; a run that could
// not be measured is an error, which comes after everything else has been measured.
func Run(plan Plan, progress io.Writer, save func(*Results) error) error {
	if err := plan.Check(); err != nil {
		return err
	}
	// A client that wakes must not wait for Go's scheduler to take a processor from another goroutine.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.NumCPU() + plan.Parallel + len(contenders)))
	b := &bench{plan: plan, progress: progress, results: newResults(plan)}
	var err error
	if b.results.setting, err = describeSetting(plan); err != nil {
		return err
	}
	if len(plan.entrants(Saturation)) > 0 {
		_, diskErr := diskDirectory()
		_, coresErr := divideCores()
		if err := errors.Join(diskErr, coresErr); err != nil {
			return err
		}
	}
	for _, part := range []func() error{b.measureOutages, b.measureCosts, b.measureSaturation} {
		err = errors.Join(err, part())
		if saveErr := save(b.results); saveErr != nil {
			return errors.Join(err, saveErr)
		}
	}
	for _, c := range plan.cells() {
		if s := b.results.outages[c]; s != nil && s.failed > 0 {
			err = errors.Join(err, fmt.Errorf("%s, %s: %d of %d runs failed", c.contender, c.fault, s.failed, plan.Runs))
		}
	}
	return err
}

func (b *bench) say(format string, args ...any) { fmt.Fprintf(b.progress, format+"\n", args...) }

// pass lets time go by.
func (b *bench) pass(doing string, length time.Duration) {
	for end := time.Now().Add(length); time.Until(end) > 0; time.Sleep(min(progressEvery, time.Until(end))) {
		b.say("%s, %v left", doing, time.Until(end).Round(time.Second))
	}
}
