package agent

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
)

// historyLimit is how many appointments are kept.
const historyLimit = 200

// A chronicle is what has happened to the role: history and counters.
type chronicle struct {
	history   []client.Election // replaced, never changed, so that it can be shared
	counts    []client.ElectionCount
	handovers client.Handovers
}

func (c *chronicle) handedOver(took time.Duration) {
	c.handovers.Count++
	c.handovers.Last = seconds(took)
	c.handovers.Sum += c.handovers.Last
}

func (c *chronicle) count(r election.Record) {
	kind := client.ElectionCount{Trigger: string(r.Trigger), Criterion: string(r.Criterion)}
	i := slices.IndexFunc(c.counts, func(n client.ElectionCount) bool { return n.Trigger == kind.Trigger && n.Criterion == kind.Criterion })
	if i < 0 {
		i, c.counts = len(c.counts), append(c.counts, kind)
	}
	c.counts[i].Count++
}

// tell logs what a turn of the loop has decided, once the urgent work is done.
func (a *agent) tell(notes []election.Note, effects []election.Effect) {
	for _, n := range notes {
		level, attrs := slog.LevelInfo, []slog.Attr{slog.String("event", string(n.Topic))}
		if n.Warning {
			level = slog.LevelWarn
		}
		if n.By != "" {
			attrs = append(attrs, slog.String("by", n.By))
		}
		a.log.LogAttrs(context.Background(), level, n.Text, attrs...)
		a.gossip.review = a.gossip.review || n.Topic == election.TopicGroup
	}
	for _, e := range effects {
		switch r := e.Record; {
		case e.Action == election.Take, e.Action == election.Reappoint:
			a.gossip.own.Elected, a.gossip.elected, a.gossip.share = &r, a.now, true
			a.recordElection(r, a.now)
		case e.Action == election.Confirm:
			a.chronicle.count(r)
			a.logElection(r.String(), r)
		case e.Action == election.Drop && r.To != "":
			r.Epoch = e.Epoch
			a.logElection(fmt.Sprintf("%s hands over to %s: %s", r.From, r.To, r.Reason), r)
		case e.Action == election.Adopt:
			a.log.Info(a.config().Node+" adopts the role that it had parked", "event", "role", "epoch", e.Epoch)
		}
	}
}

// recordElection adds an appointment, this member's or a peer's, unless it is known.
func (a *agent) recordElection(r election.Record, at time.Time) {
	c := &a.chronicle
	if slices.ContainsFunc(c.history, func(e client.Election) bool { return e.Epoch == r.Epoch && e.To == r.To }) {
		return
	}
	history := append(slices.Clone(c.history), client.Election{
		Time: at.Round(0), Epoch: r.Epoch, From: r.From, To: r.To, Trigger: string(r.Trigger), Criterion: string(r.Criterion),
		By: r.By, Reason: r.Reason, Table: table(r.Candidates, r.Criterion),
	})
	slices.SortStableFunc(history, func(x, y client.Election) int { return cmp.Compare(x.Epoch, y.Epoch) })
	c.history, a.saver.history = history[max(len(history)-historyLimit, 0):], true
	c.count(r)
	a.logElection(r.String(), r)
}

func (a *agent) logElection(line string, r election.Record) {
	t := table(r.Candidates, r.Criterion)
	rows := []string{strings.Join(t.Candidates, "/")}
	for _, row := range t.Rows {
		rows = append(rows, row.Criterion+" "+strings.Join(row.Values, "/"))
	}
	attrs := []slog.Attr{
		slog.String("event", "election"), slog.Uint64("epoch", r.Epoch), slog.String("trigger", string(r.Trigger)),
		slog.String("criterion", string(r.Criterion)), slog.String("table", strings.Join(rows, ", ")),
	}
	if r.By != "" {
		attrs = append(attrs, slog.String("by", r.By))
	}
	a.log.LogAttrs(context.Background(), slog.LevelInfo, line, attrs...)
}

func table(candidates []election.Candidate, deciding election.Criterion) client.Table {
	var t client.Table
	for _, c := range candidates {
		t.Candidates = append(t.Candidates, c.Name)
	}
	for _, criterion := range election.Criteria() {
		row := client.Row{Criterion: string(criterion), Deciding: criterion == deciding}
		for _, c := range candidates {
			row.Values = append(row.Values, c.Value(criterion))
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}

// History implements [api.Backend].
func (a *agent) History(ctx context.Context) ([]client.Election, error) {
	return query(ctx, a, func() ([]client.Election, error) { return a.chronicle.history, nil })
}

// Explain implements [api.Backend].
func (a *agent) Explain(ctx context.Context, ifDown []client.Assumption) (client.Explanation, error) {
	var down []election.Assumption
	for _, assumption := range ifDown {
		down = append(down, election.Assumption(assumption))
	}
	return query(ctx, a, func() (client.Explanation, error) {
		e, err := a.machine.Explain(down)
		var faults []string
		for _, s := range a.status().Supervisors {
			for _, reason := range s.NotReady {
				if s.Reachable {
					reason = s.Name + ": " + reason
				}
				faults = append(faults, reason)
			}
		}
		return client.Explanation{
			Table: table(e.Candidates, e.Decision.Criterion), Winner: e.Decision.Winner.Name,
			Active: a.machine.Standing().Active, Faults: faults, HeldBack: e.HeldBack, IfDown: ifDown,
		}, apiError(err)
	})
}
