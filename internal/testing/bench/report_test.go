package bench

import (
	"encoding/xml"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

func wholePlan() Plan {
	return Plan{Runs: 20, Parallel: 4, CostTime: 20 * time.Second, SaturationTime: fullSaturation}
}

func seriesOf(outagesInMilliseconds ...float64) *series {
	s := &series{}
	for _, outage := range outagesInMilliseconds {
		s.samples = append(s.samples, sample{outage: time.Duration(outage * float64(time.Millisecond))})
	}
	return s
}

func wantLines(t *testing.T, text string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(text, line) {
			t.Errorf("missing %q in\n%s", line, text)
		}
	}
}

func TestMedianAndTail(t *testing.T) {
	many := seriesOf()
	for i := 200; i > 0; i-- {
		many.samples = append(many.samples, sample{outage: time.Duration(i) * time.Millisecond})
	}
	for want, s := range map[string]*series{
		"7 ms, 7 ms": seriesOf(7), "2 ms, 9 ms": seriesOf(9, 1, 2), "2.5 ms, 9 ms": seriesOf(3, 9, 1, 2), "100 ms, 198 ms": many,
	} {
		if got := milliseconds(s.median()) + ", " + milliseconds(s.tail()); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestFigures(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 0.304: "0.3", 2.449: "2.45", 10: "10", 23.46: "23.5", 99.99: "100", 3069.4: "3,069"} {
		if got := figure(value); got != want {
			t.Errorf("figure(%v) = %s, want %s", value, got, want)
		}
	}
}

func exampleResults() *Results {
	r := newResults(wholePlan())
	r.outages = map[cell]*series{
		{keepalivedDefaults, cable}:  seriesOf(3000),
		{keepalivedTuned, cable}:     seriesOf(2),
		{regentDefaults, cable}:      seriesOf(1, 2, 30),
		{keepalivedTuned, lateCable}: seriesOf(900),
		{regentDefaults, lateCable}:  seriesOf(90),
		{regentDefaults, cleanStop}:  seriesOf(1),
		{regentDefaults, killAgent}:  {samples: seriesOf(3).samples, failed: 1},
		{regentQuorum, death}:        {failed: 20},
		{keepalivedTuned, killAll}:   {samples: []sample{{outage: time.Millisecond, overlaps: 1, overlap: overlapLimit, unresolved: true}}},
		{regentDefaults, killAll}:    {samples: []sample{{outage: time.Second, overlaps: 1, overlap: time.Millisecond}, {outage: time.Second}}},
		{regentStorm, cable}:         {samples: []sample{{outage: 3 * time.Millisecond, eventRate: 5000}}},
	}
	r.costs = map[*contender]cost{
		keepalivedIdle: {core: 0.003},
		regentMany4:    {core: 0.027},
		regentMost4:    {core: 0.054, silence: 80 * time.Millisecond},
		regentDefaults: {core: 0.009, memory: 26 * mebibyte},
		regentStorm:    {earlier: 20 * mebibyte, memory: 20 * mebibyte, eventRate: stormRate},
	}
	r.endurance = map[*contender]endurance{regentDefaults: {}, regentQuorum: {lapses: 1}, regentBusyActive: {overlaps: 1}}
	return r
}

func TestReportJudgesEachTarget(t *testing.T) {
	report := exampleResults().Markdown()
	wantLines(t, report,
		"| Cable pulled | regent | 3 | 2 ms | 30 ms | never | 1/1,500 | 1× |",
		"| Every process killed | keepalived-tuned | 1 | 1 ms | 1 ms | in 1 of 1, unresolved after 3 s |  |  |",
		"| Every process killed | regent | 2 | 1,000 ms | 1,000 ms | in 1 of 2, up to 1 ms |  |  |",
		"| Box dies | regent-quorum | **none measured** |",
		"| Cable pulled, regent | at most 1× of keepalived-tuned | 1× (2 ms to 2 ms) | yes |",
		"| at most 1/15 of keepalived-tuned | 1/10 (90 ms to 900 ms) | **no** |",
		"| under 20 ms | 3 ms; 1 runs failed | **no** |",
		"| 1.5× (3 ms to 2 ms) at 5,000 events a second | **no** |",
		"| never two holders | in 1 of 30 runs; 21 runs failed | **no** |",
		"| 3× (0.9% to 0.3%) | yes |",
		"| at most 23.6 MiB | 26 MiB | **no** |",
		"| 20 MiB to 20 MiB at 10,000 events a second | yes |",
		"| Saturated, regent | no false failover in 10 minutes, and never two holders | 0 failovers, 0 lapses, 0 times two holders | yes |",
		"| 0 failovers, 1 lapses, 0 times two holders | **no** |",
		"| 0 failovers, 0 lapses, 1 times two holders | **no** |",
		"| Box dies, regent-quorum | is measured | 20 runs failed | **no** |",
		"| at most 2× of regent | 3× (2.7% to 0.9%) | **no** |",
		"| at most 10× of regent-250-ipv4 | 2× (5.4% to 2.7%) | yes |",
		"| Heartbeats when idle, regent-2500-ipv4 | none late: at most 75 ms apart | 80 ms | **no** |")
	if strings.Contains(report, "Clean stop, regent") {
		t.Error("a target was judged whose rival was not measured")
	}
}

func TestShortSaturationProvesNothing(t *testing.T) {
	r := exampleResults()
	r.plan.SaturationTime = time.Minute
	if report := r.Markdown(); strings.Contains(report, "Saturated, regent |") || !strings.Contains(report, "Saturated, regent-quorum |") {
		t.Errorf("want only the missed target judged:\n%s", report)
	}
}

func TestChartPlacesEveryRun(t *testing.T) {
	var chart struct {
		Circles []struct {
			X float64 `xml:"cx,attr"`
		} `xml:"circle"`
	}
	text := exampleResults().Chart()
	lab.Must(t, xml.Unmarshal([]byte(text), &chart))
	const runs, medians = 13, 10
	if len(chart.Circles) != runs+medians {
		t.Fatalf("%d circles in\n%s", len(chart.Circles), text)
	}
	if x := chart.Circles[0].X; x <= chartX(time.Second) || x >= chartX(10*time.Second) || x > chartWidth {
		t.Errorf("3 s is drawn at %v", x)
	}
	wantLines(t, text, "1 ms, but two boxes keep the address")
	if newResults(wholePlan()).Chart() != "" {
		t.Error("a chart of nothing")
	}
}

func TestPlanIsChecked(t *testing.T) {
	lab.Must(t, wholePlan().Check())
	for want, spoil := range map[string]func(*Plan){
		`no part "idle"; choose from outage, cost, saturation`: func(p *Plan) { p.Parts = []string{"idle"} },
		`no fault "fire"`:          func(p *Plan) { p.Faults = []string{"cable", "fire"} },
		`no contender "Regent"`:    func(p *Plan) { p.Contenders = []string{"Regent"} },
		"must be at least 1":       func(p *Plan) { p.Runs = 0 },
		"needs a binary":           func(p *Plan) { p.Contenders = []string{"regent-other"} },
		"--other names no program": func(p *Plan) { p.Other = "/no/such/regent" },
		"at least 1s":              func(p *Plan) { p.CostTime = 0 },
		"none of those contenders": func(p *Plan) { p.Contenders, p.Faults = []string{"keepalived"}, []string{"kill"} },
	} {
		plan := wholePlan()
		spoil(&plan)
		if err := plan.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestEveryTargetIsInTheWholePlan(t *testing.T) {
	r := newResults(wholePlan())
	for _, c := range r.plan.cells() {
		r.outages[c] = seriesOf(1)
	}
	if got := len(r.outageVerdicts()); got != len(outageTargets) {
		t.Errorf("%d of %d targets are judged", got, len(outageTargets))
	}
}

func TestEnduranceTellsFailoversFromLapses(t *testing.T) {
	began := time.Now()
	for moves, want := range map[string]endurance{
		"":            {},
		"-b +b":       {lapses: 1},
		"-b":          {lapses: 1},
		"-b +a -a +b": {failovers: 2},
		"+a -a +a -a": {failovers: 2, overlaps: 2},
	} {
		address := netip.MustParseAddr(lab.Virtual4)
		record := lab.Record{Moves: []lab.Move{{At: began.Add(-time.Second), Box: "b", Address: address, Gained: true}}}
		for move := range strings.FieldsSeq(moves) {
			record.Moves = append(record.Moves, lab.Move{At: began, Box: move[1:], Address: address, Gained: move[0] == '+'})
		}
		if got := judgeEndurance(record, began); got != want {
			t.Errorf("%q: got %+v, want %+v", moves, got, want)
		}
	}
}
