package election

import (
	"cmp"
	"fmt"
	"strconv"
)

// A Criterion is a row of the election table, or another ground for a result.
type Criterion string

// The criteria, in the order in which they count.
const (
	Allowed   Criterion = "allowed"
	Rigged    Criterion = "rigged"
	Able      Criterion = "able"
	Healthy   Criterion = "healthy"
	Required  Criterion = "required"
	Incumbent Criterion = "incumbent"
	Fresher   Criterion = "freshness"
	ID        Criterion = "id"
)

// The grounds that are not rows of the table.
const (
	Unopposed Criterion = "unopposed" // there was one candidate
	Ordered   Criterion = "operator"  // an operator named the winner
)

// A row is one criterion of the election table.
type row struct {
	name    Criterion
	compare func(a, b *Candidate) int // positive if a ranks higher
	cell    func(c *Candidate) string
	why     func(winner, loser *Candidate) string
}

// rows is the election table. The first row in which two candidates differ decides.
var rows = [...]row{
	flagRow(Allowed, func(c *Candidate) bool { return c.Allowed }, func(_, l *Candidate) string { return l.Name + " is not allowed to lead" }),
	flagRow(Rigged, func(c *Candidate) bool { return c.Rigged }, func(w, _ *Candidate) string { return "elections are rigged for " + w.Name }),
	flagRow(Able, func(c *Candidate) bool { return !c.Unable }, func(_, l *Candidate) string { return l.Name + " cannot carry the role" }),
	flagRow(Healthy, func(c *Candidate) bool { return c.Healthy }, func(_, l *Candidate) string { return l.Name + " is unhealthy" }),
	{
		Required,
		func(a, b *Candidate) int { return cmp.Compare(a.Required, b.Required) },
		func(c *Candidate) string { return strconv.Itoa(c.Required) },
		func(w, l *Candidate) string { return fmt.Sprintf("required groups up %d > %d", w.Required, l.Required) },
	},
	flagRow(Incumbent, func(c *Candidate) bool { return c.Incumbent }, func(w, _ *Candidate) string { return w.Name + " is the incumbent" }),
	{
		Fresher,
		func(a, b *Candidate) int { return a.Freshness.Compare(b.Freshness) },
		func(c *Candidate) string { return c.Freshness.String() },
		func(w, l *Candidate) string { return fmt.Sprintf("freshness %s > %s", w.Freshness, l.Freshness) },
	},
	{
		ID,
		func(a, b *Candidate) int { return cmp.Compare(a.ID, b.ID) },
		func(c *Candidate) string { return strconv.FormatUint(uint64(c.ID), 10) },
		func(w, l *Candidate) string { return fmt.Sprintf("id %d > %d", w.ID, l.ID) },
	},
}

// flagRow is a row in which yes beats no.
func flagRow(name Criterion, yes func(*Candidate) bool, why func(winner, loser *Candidate) string) row {
	return row{name, func(a, b *Candidate) int { return compareBool(yes(a), yes(b)) }, func(c *Candidate) string {
		if yes(c) {
			return "yes"
		}
		return "no"
	}, why}
}

// Criteria lists the rows of the table in the order in which they count.
func Criteria() []Criterion {
	list := make([]Criterion, len(rows))
	for i := range rows {
		list[i] = rows[i].name
	}
	return list
}

// Freshness says how new a supervisor's data is. An unknown one ranks last.
type Freshness struct {
	Known bool   `cbor:"1,keyasint,omitempty"`
	Epoch uint64 `cbor:"2,keyasint,omitempty"`
	Value uint64 `cbor:"3,keyasint,omitempty"`
}

// Compare returns a positive number if f is newer than other, and zero if equal.
func (f Freshness) Compare(other Freshness) int {
	return cmp.Or(compareBool(f.Known, other.Known), cmp.Compare(f.Epoch, other.Epoch), cmp.Compare(f.Value, other.Value))
}

// Behind returns how far f trails other; zero if either is unknown.
func (f Freshness) Behind(other Freshness) uint64 {
	if !f.Known || !other.Known || f.Value >= other.Value {
		return 0
	}
	return other.Value - f.Value
}

func (f Freshness) String() string {
	switch {
	case !f.Known:
		return "unknown"
	case f.Epoch == 0:
		return strconv.FormatUint(f.Value, 10)
	}
	return fmt.Sprintf("%d.%d", f.Epoch, f.Value)
}

// A Candidate is a column of the election table.
type Candidate struct {
	Name      string    `cbor:"1,keyasint"`
	Allowed   bool      `cbor:"2,keyasint,omitempty"`
	Rigged    bool      `cbor:"3,keyasint,omitempty"`
	Healthy   bool      `cbor:"4,keyasint,omitempty"`
	Required  int       `cbor:"5,keyasint,omitempty"` // groups up, by damped state
	Incumbent bool      `cbor:"6,keyasint,omitempty"`
	Freshness Freshness `cbor:"7,keyasint"`
	ID        uint32    `cbor:"8,keyasint"`
	Unable    bool      `cbor:"9,keyasint,omitempty"` // it cannot carry the role
}

// Value returns the candidate's cell in one row.
func (c Candidate) Value(row Criterion) string {
	for i := range rows {
		if rows[i].name == row {
			return rows[i].cell(&c)
		}
	}
	return ""
}

// compare returns who ranks higher, and the first row in which they differ.
func compare(a, b *Candidate) (order int, deciding Criterion) {
	for i := range rows {
		if order := rows[i].compare(a, b); order != 0 {
			return order, rows[i].name
		}
	}
	return 0, ID
}

// reason returns the criterion to name for a winner. A lost link often makes the
// loser both unable and short of a group. The record then names the failed check
// or the group, which says more, and is what operators filter their logs by.
func reason(winner, loser *Candidate) Criterion {
	_, deciding := compare(winner, loser)
	if deciding == Able {
		ifAble := *loser
		ifAble.Unable = false
		if order, next := compare(winner, &ifAble); order > 0 && (next == Healthy || next == Required) {
			return next
		}
	}
	return deciding
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

// A Decision is the result of ranking candidates.
type Decision struct {
	// Winner is the zero Candidate if nobody is allowed to lead.
	Winner Candidate
	// RunnerUp is the zero Candidate if the winner is unopposed.
	RunnerUp Candidate
	// Criterion is the first in which the two differ, but see docs/election.md for Able.
	Criterion Criterion
}

// Decide ranks candidates, whose ids must differ. Their order does not matter.
func Decide(candidates []Candidate) Decision {
	var best, second *Candidate
	above := func(a, b *Candidate) bool { return b == nil || a.outranks(b) }
	for i := range candidates {
		switch c := &candidates[i]; {
		case above(c, best):
			best, second = c, best
		case above(c, second):
			second = c
		}
	}
	switch {
	case best == nil || !best.Allowed:
		return Decision{Criterion: Allowed}
	case second == nil:
		return Decision{Winner: *best, Criterion: Unopposed}
	}
	return Decision{Winner: *best, RunnerUp: *second, Criterion: reason(best, second)}
}

// String says why the winner won: "required groups up 2 > 1".
func (d Decision) String() string {
	w, r := d.Winner, d.RunnerUp
	if w.Name == "" {
		return "no supervisor is allowed to lead"
	}
	if d.Criterion == Ordered {
		return "an operator chose " + w.Name
	}
	for i := range rows {
		if rows[i].name == d.Criterion {
			return rows[i].why(&w, &r)
		}
	}
	return w.Name + " is the only candidate"
}

func (c *Candidate) outranks(other *Candidate) bool {
	order, _ := compare(c, other)
	return order > 0
}
