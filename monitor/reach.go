package monitor

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// verifyTries is how many probes Verify spreads over its one interval, so that
// a single lost packet does not take a group down.
const verifyTries = 3

// startProbing probes a group's targets until its prober is closed.
func (m *Monitor) startProbing(g *group) {
	p := g.prober
	p.listen(func(o outcome) { m.tally(g, func() bool { return g.record(o) }) })
	p.tasks.Go(func() {
		// Not a ticker: after a stall, its ticks can come too close together
		// for any answer to fit between them.
		timer := time.NewTimer(p.interval)
		defer timer.Stop()
		for {
			m.probe(g)
			timer.Reset(p.interval)
			select {
			case <-p.ctx.Done():
				return
			case <-p.hurried:
			case <-timer.C:
				m.tally(g, func() bool { return g.tick(p.fall) })
			}
		}
	})
}

// probe sends one probe to each target through each interface that is up.
func (m *Monitor) probe(g *group) {
	m.mu.Lock()
	routes := g.routes()
	m.mu.Unlock()
	g.prober.send(routes, func(o outcome) { m.tally(g, func() bool { return g.record(o) }) })
}

// tally runs a step that changes a group's targets, then publishes the group's
// new state and logs each target that fell silent or answers again.
func (m *Monitor) tally(g *group, step func() (changed bool)) {
	m.mu.Lock()
	before := g.state.Targets
	if !g.retired && step() {
		m.evaluate(g)
	}
	after := g.state.Targets
	m.commit()
	for i, t := range after {
		switch was := before[i].Reach; {
		case t.Reach == Silent && was != Silent:
			m.log.Warn(fmt.Sprintf("Probe target %s of group %s does not answer.", t, g.Name),
				"event", "probe", "group", g.Name, "target", t.Target.String())
		case t.Reach == Answering && was == Silent:
			m.log.Info(fmt.Sprintf("Probe target %s of group %s answers again.", t, g.Name),
				"event", "probe", "group", g.Name, "target", t.Target.String())
		}
	}
}

// Verify reads the links and probes afresh, so that the snapshot is current on
// return. It returns as soon as each group has one answer to a probe sent
// after the call. A group that has none within one probe interval is down at
// once. A group that is already known to reach nothing is not waited for.
//
// If ctx ends first, no group is judged. A failure to read the links is logged
// and shown by [Monitor.Problems].
func (m *Monitor) Verify(ctx context.Context) {
	_ = m.ReadLinks() // It reports its own failure, and probes still tell.
	since := time.Now()
	for range verifyTries {
		doubtful, _ := m.inDoubt(since)
		if len(doubtful) == 0 {
			return
		}
		for _, g := range doubtful {
			m.probe(g)
		}
		if !m.awaitAnswers(ctx, since, doubtful[0].prober.interval/verifyTries) {
			return
		}
	}
	doubtful, _ := m.inDoubt(since)
	for _, g := range doubtful {
		m.tally(g, func() bool {
			failed := g.inDoubt(since)
			if failed {
				g.giveUp()
			}
			return failed
		})
	}
}

// awaitAnswers reports whether the wait ran out with a group still in doubt.
func (m *Monitor) awaitAnswers(ctx context.Context, since time.Time, wait time.Duration) (ranOut bool) {
	timer := time.NewTimer(wait)
	defer timer.Stop()
	for {
		doubtful, news := m.inDoubt(since)
		if len(doubtful) == 0 {
			return false
		}
		select {
		case <-news:
		case <-timer.C:
			return ctx.Err() == nil
		case <-ctx.Done():
			return false
		}
	}
}

// inDoubt returns the groups that still lack an answer to a probe sent since the given
// time, and a channel that is closed when that may have changed.
func (m *Monitor) inDoubt(since time.Time) ([]*group, <-chan struct{}) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.news == nil {
		m.news = make(chan struct{})
	}
	return slices.DeleteFunc(slices.Clone(m.groups), func(g *group) bool { return !g.inDoubt(since) }), m.news
}
