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

// history is what has happened to the role: the appointments, and counters.
type history struct {
	elections []client.Election // replaced, never changed, so that it can be shared
	unsaved   bool
	counts    []client.ElectionCount
	handovers client.Handovers
}

func (h *history) handedOver(took time.Duration) {
	h.handovers.Count++
	h.handovers.Last = seconds(took)
	h.handovers.Sum += h.handovers.Last
}

func (h *history) count(r election.Record) {
	kind := client.ElectionCount{Trigger: string(r.Trigger), Criterion: string(r.Criterion)}
	i := slices.IndexFunc(h.counts, func(n client.ElectionCount) bool { return n.Trigger == kind.Trigger && n.Criterion == kind.Criterion })
	if i < 0 {
		i, h.counts = len(h.counts), append(h.counts, kind)
	}
	h.counts[i].Count++
}

// add records an appointment, this member's or a peer's, and reports if it is news.
func (h *history) add(r election.Record, at time.Time) bool {
	if slices.ContainsFunc(h.elections, func(e client.Election) bool { return e.Epoch == r.Epoch && e.To == r.To }) {
		return false
	}
	all := append(slices.Clone(h.elections), client.Election{
		Time: at.Round(0), Epoch: r.Epoch, From: r.From, To: r.To, Trigger: string(r.Trigger), Criterion: string(r.Criterion),
		By: r.By, Reason: r.Reason, Table: table(r.Candidates, r.Criterion),
	})
	slices.SortStableFunc(all, func(x, y client.Election) int { return cmp.Compare(x.Epoch, y.Epoch) })
	h.elections, h.unsaved = all[max(len(all)-historyLimit, 0):], true
	h.count(r)
	return true
}

func (a *agent) recordElection(r election.Record, at time.Time) {
	if a.history.add(r, at) {
		a.driver.Remember()
		a.logElection(r.String(), r)
	}
}

func (a *agent) logNotes(notes []election.Note) {
	for _, n := range notes {
		level, attrs := slog.LevelInfo, []slog.Attr{slog.String("event", string(n.Topic))}
		if n.Warning {
			level = slog.LevelWarn
		}
		if n.By != "" {
			attrs = append(attrs, slog.String("by", n.By))
		}
		a.log.LogAttrs(context.Background(), level, n.Text, attrs...)
		a.profiles.stale = a.profiles.stale || n.Topic == election.TopicGroup
	}
}

// logEffects tells what the election has decided, once the urgent work is done.
func (a *agent) logEffects(effects []election.Effect) {
	for _, e := range effects {
		switch r := e.Record; {
		case e.Action == election.Take, e.Action == election.Reappoint:
			a.profiles.elected(r, a.now)
			a.recordElection(r, a.now)
		case e.Action == election.Confirm:
			a.history.count(r)
			a.logElection(r.String(), r)
		case e.Action == election.Drop && r.To != "":
			r.Epoch = e.Epoch
			a.logElection(fmt.Sprintf("%s hands over to %s: %s", r.From, r.To, r.Reason), r)
		case e.Action == election.Adopt:
			a.log.Info(a.config().Node+" adopts the role that it had parked", "event", "role", "epoch", e.Epoch)
		case e.Action == election.StartDuties:
			a.log.Info(a.config().Node+" no longer waits for another supervisor, and starts its resources, units and on_active", "event", "role", "epoch", e.Epoch)
		}
	}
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
