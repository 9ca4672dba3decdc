package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// hopeless is the number of failed runs after which a cell is given up.
const hopeless = 3

// measureOutages goes round all cells, in a new random order each time, so that no contender has a
// quieter machine or the same neighbours throughout.
func (b *bench) measureOutages() (err error) {
	cells := b.plan.cells()
	if len(cells) == 0 {
		return nil
	}
	b.say("outage: building %d labs", len(cells))
	lanes := make([]*lane, 0, len(cells))
	defer func() {
		for _, l := range lanes {
			err = errors.Join(err, l.arena.Close())
		}
	}()
	for _, c := range cells {
		a, err := newArena(c.contender, b.plan, c.fault.late)
		if err != nil {
			return err
		}
		b.results.outages[c] = &series{}
		lanes = append(lanes, &lane{cell: c, arena: a, series: b.results.outages[c]})
	}
	tally := &tally{bench: b, total: len(cells) * b.plan.Runs, began: time.Now()}
	var shared machine
	var runs errgroup.Group
	runs.SetLimit(b.plan.Parallel)
	for range b.plan.Runs {
		order := slices.Clone(lanes)
		rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		for _, l := range order {
			runs.Go(func() error {
				tally.note(l.cell, l.runOnce(&shared, b.plan.Logs))
				return nil
			})
		}
	}
	return runs.Wait()
}

// lane is a cell with its arena, in which one run takes place at a time.
type lane struct {
	cell
	mu     sync.Mutex
	arena  *arena
	series *series
}

// runOnce adds a run to the series, and returns what to say of it. A run that fails costs its cell's
// targets, and not the rest of the benchmark.
func (l *lane) runOnce(m *machine, withLogs bool) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.series.failed >= hopeless {
		l.series.failed++
		return "given up"
	}
	s, logs, err := l.arena.run(l.fault, m)
	if err != nil {
		l.series.failed++
		return fmt.Sprintf("FAILED: %v\n%s", err, logs)
	}
	l.series.samples = append(l.series.samples, s)
	text := fmt.Sprintf("%10s (blur %s)", milliseconds(s.outage), milliseconds(s.blur))
	if s.silence > 0 {
		text += ", heartbeats up to " + milliseconds(s.silence) + " apart"
	}
	// A watcher that had to wait for a core read the moves too late to place them.
	if s.dropped > 0 && s.taken > 0 && max(s.dropped, s.taken) <= s.outage {
		text += fmt.Sprintf(", dropped at %s, taken at %s", milliseconds(s.dropped), milliseconds(s.taken))
	}
	if s.overlaps > 0 {
		text += ", two holders for " + milliseconds(s.overlap)
	}
	if s.eventRate > 0 {
		text += fmt.Sprintf(", %.0f events/s", s.eventRate)
	}
	if withLogs {
		text += "\n" + logs
	}
	return text
}

// tally shows the progress of the runs.
type tally struct {
	bench *bench
	total int
	began time.Time

	mu   sync.Mutex
	done int
}

func (t *tally) note(c cell, text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.done++
	left := time.Since(t.began) * time.Duration(t.total-t.done) / time.Duration(t.done)
	t.bench.say("outage %3d/%d, %6v left  %-10s %-26s %s", t.done, t.total, left.Round(time.Second), c.fault, c.contender, text)
}
