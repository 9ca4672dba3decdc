package bench

import (
	"math"
	"slices"
	"time"
)

// Results is what a benchmark has measured.
type Results struct {
	plan      Plan
	setting   string
	outages   map[cell]*series
	costs     map[*contender]cost
	endurance map[*contender]endurance
	load      load
	// absent lists who did not start in the parts Cost and Saturation.
	absent []entry
}

// entry is a contender in a part.
type entry struct {
	part      Part
	contender *contender
}

func newResults(plan Plan) *Results {
	return &Results{plan: plan, outages: map[cell]*series{}, costs: map[*contender]cost{}, endurance: map[*contender]endurance{}}
}

// measured returns the cell's series if it has at least one sample.
func (r *Results) measured(c cell) (*series, bool) {
	s := r.outages[c]
	return s, s != nil && len(s.samples) > 0
}

// series is the runs of one cell.
type series struct {
	samples []sample
	failed  int
}

func (s *series) sorted() []time.Duration {
	var outages []time.Duration
	for _, one := range s.samples {
		outages = append(outages, one.outage)
	}
	slices.Sort(outages)
	return outages
}

func (s *series) median() time.Duration {
	all := s.sorted()
	return (all[(len(all)-1)/2] + all[len(all)/2]) / 2
}

// tail is the 99th percentile by nearest rank, which under 100 runs is the maximum.
func (s *series) tail() time.Duration {
	all := s.sorted()
	return all[int(math.Ceil(float64(len(all))*99/100))-1]
}

// twoHolders counts the runs that had two holders, and returns the worst of them.
func (s *series) twoHolders() (runs int, worst sample) {
	for _, one := range s.samples {
		if one.overlaps > 0 {
			if runs++; one.overlap >= worst.overlap {
				worst = one
			}
		}
	}
	return runs, worst
}

// silence is the longest gap between heartbeats in any run.
func (s *series) silence() (longest time.Duration) {
	for _, one := range s.samples {
		longest = max(longest, one.silence)
	}
	return longest
}

// blur is the median of the runs' blurs.
func (s *series) blur() time.Duration {
	var blurs series
	for _, one := range s.samples {
		blurs.samples = append(blurs.samples, sample{outage: one.blur})
	}
	return blurs.median()
}
