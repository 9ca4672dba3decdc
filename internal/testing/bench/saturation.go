package bench

import (
	"errors"
	"slices"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// saturatedRate is how often a second each contender's client asks under load.
const saturatedRate = 200

// endurance is how a contender bore the load.
type endurance struct {
	// failovers counts the times that a box other than the last holder took the address, and lapses
	// those that the holder lost it and took it again.
	failovers, lapses, overlaps int
	longestGap                  time.Duration
}

func (e endurance) mishaps() int { return e.failovers + e.lapses + e.overlaps }

func (b *bench) measureSaturation() error {
	entrants := b.plan.entrants(Saturation)
	if len(entrants) == 0 {
		return nil
	}
	return b.withRunning(Saturation, entrants, b.watchUnderLoad)
}

func (b *bench) watchUnderLoad(arenas []*arena) error {
	divided, err := divideCores()
	if err != nil {
		return err
	}
	clients := make([]*lab.Client, len(arenas))
	for i, a := range arenas {
		if err := divided.place(a); err != nil {
			return err
		}
		if clients[i], err = a.Ask(lab.ClientOptions{Rate: saturatedRate, Punctual: true}); err != nil {
			return err
		}
	}
	began := time.Now()
	load, err := saturate(divided, func() { b.pass("saturation", b.plan.SaturationTime) })
	if err != nil {
		return err
	}
	b.results.load = load
	for i, a := range arenas {
		report, stopErr := clients[i].Stop()
		record, watchErr := a.Watcher.Record()
		if err := errors.Join(stopErr, watchErr); err != nil {
			return err
		}
		e := judgeEndurance(record, began)
		e.longestGap = report.LongestGap
		b.results.endurance[a.contender] = e
		if b.plan.Logs || e.mishaps() > 0 && slices.Contains(mustEndure, a.contender) {
			b.say("saturation: %s had %d failovers and %d lapses\n%s", a.contender, e.failovers, e.lapses, a.Logs(logLines))
		}
	}
	return nil
}

func judgeEndurance(record lab.Record, began time.Time) endurance {
	e := endurance{overlaps: len(record.Overlaps(began))}
	var lastTaker string
	holds := map[string]bool{}
	for _, move := range record.Moves {
		holds[move.Box] = move.Gained
		switch {
		case !move.Gained:
			// When a second holder gives way, the first has had the address all along.
			for box, has := range holds {
				if has {
					lastTaker = box
				}
			}
			continue
		case move.At.Before(began):
		case move.Box == lastTaker:
			e.lapses++
		default:
			e.failovers++
		}
		lastTaker = move.Box
	}
	if len(record.Holders()) == 0 {
		e.lapses++
	}
	return e
}
