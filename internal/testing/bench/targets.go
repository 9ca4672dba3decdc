package bench

import (
	"fmt"
	"time"
)

const (
	mebibyte = 1 << 20

	idleTimesKeepalived = 3
	idleMemory          = 236 * mebibyte / 10 // what the first release took
	// idleTimesOne bounds the idle cost of many addresses by that of one.
	idleTimesOne = 2
	// lateBeat is the gap, in intervals, beyond which a heartbeat is late.
	lateBeat       = 1.5
	quorumIdleCore = 0.05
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
	{cell: cell{regentTuned, death}, rival: keepalivedTuned, times: 1},
	{cell: cell{regentDefaults, powerLoss}, rival: keepalivedDefaults, times: 1.0 / 30},
	{cell: cell{regentMany4, cable}, rival: keepalivedMany4, times: 1},
	{cell: cell{regentMany6, cable}, rival: keepalivedMany6, times: 1},
	{cell: cell{regentMost4, cable}, rival: regentMany4, times: mostAddresses / manyAddresses},
	{cell: cell{regentMost6, cable}, rival: regentMany6, times: mostIPv6Addresses / manyAddresses},
	{cell: cell{regentDefaults, cable}, under: 20 * time.Millisecond},
	{cell: cell{regentDefaults, death}, under: 350 * time.Millisecond},
	{cell: cell{regentDefaults, killAgent}, under: 20 * time.Millisecond},
	{cell: cell{regentQuorum, cable}, under: 30 * time.Millisecond},
	{cell: cell{regentQuorum, death}, under: 600 * time.Millisecond},
	{cell: cell{regentQuorum, killAgent}, under: 20 * time.Millisecond},
	{cell: cell{regentStorm, cable}, rival: regentDefaults, times: 2},
}

// idleTargets bound a contender's processor time by a multiple of a rival's.
var idleTargets = []struct {
	contender, rival *contender
	times            float64
}{
	{regentDefaults, keepalivedIdle, idleTimesKeepalived},
	{regentMany4, regentDefaults, idleTimesOne},
	{regentMany6, regentDefaults, idleTimesOne},
	{regentMost4, regentMany4, mostAddresses / manyAddresses},
	{regentMost6, regentMany6, mostIPv6Addresses / manyAddresses},
}

// mustEndure may have no false failover, and never two holders. Tuned keepalived shows that the load bites.
var mustEndure = []*contender{regentDefaults, regentTuned, regentBusyActive, regentBusyStandby, regentQuorum}

func (r *Results) verdicts() []verdict {
	all := append(r.outageVerdicts(), r.holderVerdicts()...)
	all = append(all, r.costVerdicts()...)
	all = append(all, r.heartbeatVerdicts()...)
	for _, e := range r.absent {
		all = append(all, verdict{fmt.Sprintf("The part %s, %s", e.part, e.contender), "is measured", "it did not start", false})
	}
	for _, c := range mustEndure {
		// A shorter run can miss this target, and cannot meet it.
		if e, ok := r.endurance[c]; ok && (e.mishaps() > 0 || r.plan.SaturationTime >= fullSaturation) {
			all = append(all, verdict{"Saturated, " + c.name, "no false failover in 10 minutes, and never two holders",
				fmt.Sprintf("%d failovers, %d lapses, %d times two holders", e.failovers, e.lapses, e.overlaps), e.mishaps() == 0})
		}
	}
	return all
}

func (r *Results) outageVerdicts() []verdict {
	var all []verdict
	for _, t := range outageTargets {
		own, ok := r.measured(t.cell)
		if !ok {
			if own != nil {
				all = append(all, verdict{t.fault.title + ", " + t.contender.name, "is measured", fmt.Sprintf("%d runs failed", own.failed), false})
			}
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
		if c.contender.isRegent() && c.contender != regentOther {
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
	for _, t := range idleTargets {
		own, ok := r.costs[t.contender]
		if rival, both := r.costs[t.rival]; ok && both {
			times := own.core / rival.core
			all = append(all, verdict{"Idle processor time, " + t.contender.name, fmt.Sprintf("at most %s of %s", ratio(t.times), t.rival),
				fmt.Sprintf("%s (%s to %s)", ratio(times), percent(own.core), percent(rival.core)), times <= t.times})
		}
	}
	if own, ok := r.costs[regentDefaults]; ok {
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

func (r *Results) heartbeatVerdicts() []verdict {
	var all []verdict
	for _, c := range []*contender{regentMost4, regentMost6} {
		limit := time.Duration(lateBeat * float64(c.beat))
		judge := func(when string, silence time.Duration) {
			all = append(all, verdict{"Heartbeats " + when + ", " + c.name, "none late: at most " + milliseconds(limit) + " apart", milliseconds(silence), silence <= limit})
		}
		if idle, ok := r.costs[c]; ok {
			judge("when idle", idle.silence)
		}
		if s, ok := r.measured(cell{c, cable}); ok {
			judge("during the move", s.silence())
		}
	}
	return all
}
