package bench

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/regent/regent/internal/testing/lab"
)

func TestMain(m *testing.M) { lab.Main(m) }

func TestStormIsHeardOnEveryInterface(t *testing.T) {
	const interfaces = 10
	box := lab.TestNamespace(t)
	s, err := newStorm(box, interfaces)
	lab.Must(t, err)
	updates, done := make(chan netlink.LinkUpdate, 1000), make(chan struct{})
	defer close(done)
	lab.Must(t, box.Do(func() error { return netlink.LinkSubscribe(updates, done) }))
	calm := s.rage()
	links, aliases := map[string]bool{}, map[string]bool{}
	for len(aliases) < 2*interfaces {
		select {
		case update := <-updates:
			if attributes := update.Attrs(); attributes.Alias != "" {
				links[attributes.Name], aliases[attributes.Alias] = true, true
			}
		case <-time.After(lab.Patience):
			t.Fatalf("heard only %v", aliases)
		}
	}
	if rate, err := calm(); err != nil || rate <= 0 || rate > stormRate || len(links) != interfaces {
		t.Errorf("%v events a second on %d links, %v", rate, len(links), err)
	}
}

func TestRealAgentsAreMeasured(t *testing.T) {
	plan := Plan{
		Parts: []string{"outage", "cost"}, Contenders: []string{"regent"}, Faults: []string{"cable", "stop", "death"},
		Runs: 2, Parallel: 3, CostTime: time.Second, SaturationTime: time.Second, Settings: lab.TestTimers,
	}
	var results *Results
	var progress strings.Builder
	err := Run(plan, &progress, func(r *Results) error {
		results = r
		return nil
	})
	if err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, c := range plan.cells() {
		if s := results.outages[c]; len(s.samples) != plan.Runs || s.median() <= 0 {
			t.Errorf("%v: %+v", c, s)
		}
	}
	// The test's timeout is a second, so no noise can make a death look short.
	if got := results.outages[cell{regentDefaults, death}].median(); got < time.Second/2 {
		t.Errorf("a dead box was replaced in %v", got)
	}
	if c := results.costs[regentDefaults]; c.core <= 0 || c.wakeUps <= 0 || c.memory < mebibyte {
		t.Errorf("cost: %+v", c)
	}
	wantLines(t, progress.String(), "outage   6/6")
	wantLines(t, results.Markdown(), "| never two holders | in 0 of 6 runs | yes |")
}

func TestAgentThatCannotStartFailsItsCell(t *testing.T) {
	plan := wholePlan()
	plan.Parts, plan.Contenders, plan.Faults, plan.Settings = []string{"outage"}, []string{"regent"}, []string{"cable"}, "no_such_key: 1"
	var progress strings.Builder
	err := Run(plan, &progress, func(*Results) error { return nil })
	if err == nil || !strings.Contains(err.Error(), "regent, cable: 20 of 20 runs failed") {
		t.Errorf("got %v", err)
	}
	wantLines(t, progress.String(), "no_such_key", "given up")
}

func TestFailedSaveEndsTheBenchmark(t *testing.T) {
	plan := wholePlan()
	plan.Parts, plan.Contenders = []string{"cost"}, []string{"regent"}
	full := errors.New("disk full")
	if err := Run(plan, io.Discard, func(*Results) error { return full }); !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
}

func TestFloorAndManyAddressesAreMeasured(t *testing.T) {
	plan := wholePlan()
	plan.Parts, plan.Contenders = []string{"outage"}, []string{floor.name, regentMany4.name, regentMany6.name}
	plan.Runs, plan.Settings = 1, lab.TestTimers
	var results *Results
	var progress strings.Builder
	err := Run(plan, &progress, func(r *Results) error {
		results = r
		return nil
	})
	if err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, c := range plan.cells() {
		s := results.outages[c]
		if two, _ := s.twoHolders(); two > 0 || s.median() <= 0 || (s.silence() > 0) != c.contender.hasMany() {
			t.Errorf("%v: %+v", c, s)
		}
	}
}
