package bench

import (
	"fmt"
	"time"
)

const (
	mebibyte = 1 << 20

	idleTimesKeepalived = 4
	idleMemory          = 25 * mebibyte
	quorumIdleCore      = 0.05
	// flatGrowth is how much memory may grow during a storm, as a share, and still be called flat.
	flatGrowth = 0.05
	// fullStorm is the share of stormRate below which a storm was too weak to prove anything.
	fullStorm = 0.9
	// fullSaturation is how long the load must last.
	fullSaturation = 10 * time.Minute
)

// verdict is a target, and how it fared. Targets whose figures were not measured have none.
type verdict struct {
	subject, target, measured string
	holds                     bool
}

// outageTargets bound a cell's median: by a limit, or by a multiple of a rival's median on the same fault.
var outageTargets = []struct {
	cell
	under time.Duration
	rival *contender
	times float64
}{
	{cell: cell{regentDefaults, cable}, rival: keepalivedTuned, times: 1},
	{cell: cell{regentDefaults, lateCable}, rival: keepalivedTuned, times: 1.0 / 15},
	{cell: cell{regentDefaults, cleanStop}, rival: keepalivedTuned, times: 1},
	{cell: cell{regentDefaults, death}, rival: keepalivedDefaults, times: 1.0 / 10},
	{cell: cell{regentTuned, death}, rival: keepalivedTuned, times: 1.1},
	{cell: cell{regentDefaults, cable}, under: 20 * time.Millisecond},
	{cell: cell{regentDefaults, death}, under: 350 * time.Millisecond},
	{cell: cell{regentDefaults, killAgent}, under: 20 * time.Millisecond},
	{cell: cell{regentQuorum, cable}, under: 30 * time.Millisecond},
	{cell: cell{regentQuorum, death}, under: 600 * time.Millisecond},
	{cell: cell{regentQuorum, killAgent}, under: 20 * time.Millisecond},
	{cell: cell{regentStorm, cable}, rival: regentDefaults, times: 2},
}

// mustEndure may have no false failover. The others under load show what shorter timers risk.
var mustEndure = []*contender{regentDefaults, regentQuorum}

func (r *Results) verdicts() []verdict {
	all := append(r.outageVerdicts(), r.holderVerdicts()...)
	all = append(all, r.costVerdicts()...)
	for _, c := range mustEndure {
		// A shorter run can miss this target, and cannot meet it.
		if e, ok := r.endurance[c]; ok && (e.failovers+e.lapses > 0 || r.plan.SaturationTime >= fullSaturation) {
			all = append(all, verdict{"Saturated, " + c.name, "no false failover in 10 minutes",
				fmt.Sprintf("%d failovers, %d lapses", e.failovers, e.lapses), e.failovers+e.lapses == 0})
		}
	}
	return all
}

func (r *Results) outageVerdicts() []verdict {
	var all []verdict
	for _, t := range outageTargets {
		own, ok := r.measured(t.cell)
		if !ok {
			continue
		}
		v := verdict{t.fault.title + ", " + t.contender.name, "under " + milliseconds(t.under), milliseconds(own.median()), own.median() < t.under}
		if t.rival != nil {
			rival, ok := r.measured(cell{t.rival, t.fault})
			if !ok {
				continue
			}
			times := float64(own.median()) / float64(rival.median())
			v.target = fmt.Sprintf("at most %s of %s", ratio(t.times), t.rival)
			v.measured, v.holds = fmt.Sprintf("%s (%s to %s)", ratio(times), v.measured, milliseconds(rival.median())), times <= t.times
		}
		if t.contender.stormy {
			var rate float64
			for _, s := range own.samples {
				rate += s.eventRate / float64(len(own.samples))
			}
			v = v.inStorm(rate)
		}
		if own.failed > 0 {
			v.measured, v.holds = fmt.Sprintf("%s; %d runs failed", v.measured, own.failed), false
		}
		all = append(all, v)
	}
	return all
}

func (v verdict) inStorm(rate float64) verdict {
	v.measured += " at " + figure(rate) + " events a second"
	v.holds = v.holds && rate >= fullStorm*stormRate
	return v
}

func (r *Results) holderVerdicts() []verdict {
	var runs, bad, failed int
	for c, s := range r.outages {
		if !c.contender.isKeepalived() {
			two, _ := s.twoHolders()
			runs, bad, failed = runs+len(s.samples)+s.failed, bad+two, failed+s.failed
		}
	}
	if runs == 0 {
		return nil
	}
	measured := fmt.Sprintf("in %d of %d runs", bad, runs)
	if failed > 0 {
		measured += fmt.Sprintf("; %d runs failed", failed)
	}
	return []verdict{{"Every fault, every regent", "never two holders", measured, bad+failed == 0}}
}

func (r *Results) costVerdicts() []verdict {
	var all []verdict
	if own, ok := r.costs[regentDefaults]; ok {
		if rival, ok := r.costs[keepalivedIdle]; ok {
			times := own.core / rival.core
			all = append(all, verdict{"Idle processor time, regent", fmt.Sprintf("at most %s of %s", ratio(idleTimesKeepalived), keepalivedIdle),
				fmt.Sprintf("%s (%s to %s)", ratio(times), percent(own.core), percent(rival.core)), times <= idleTimesKeepalived})
		}
		all = append(all, verdict{"Idle memory, regent", "at most " + mebibytes(idleMemory), mebibytes(own.memory), own.memory <= idleMemory})
	}
	if c, ok := r.costs[regentQuorum]; ok {
		all = append(all, verdict{"Idle processor time, regent-quorum", "under " + percent(quorumIdleCore) + " of a core", percent(c.core), c.core < quorumIdleCore})
	}
	if c, ok := r.costs[regentStorm]; ok {
		flat := float64(c.memory) <= float64(c.earlier)*(1+flatGrowth)
		all = append(all, verdict{"Memory, regent-storm", "flat: grows by at most " + percent(flatGrowth),
			mebibytes(c.earlier) + " to " + mebibytes(c.memory), flat}.inStorm(c.eventRate))
	}
	return all
}
