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

var criteria = [...]Criterion{Allowed, Rigged, Healthy, Required, Incumbent, Fresher, ID}

// Criteria lists the rows of the table in the order in which they count.
func Criteria() []Criterion {
	list := criteria
	return list[:]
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
}

// Value returns the candidate's cell in one row.
func (c Candidate) Value(row Criterion) string {
	word := func(yes bool) string {
		if yes {
			return "yes"
		}
		return "no"
	}
	switch row {
	case Allowed:
		return word(c.Allowed)
	case Rigged:
		return word(c.Rigged)
	case Healthy:
		return word(c.Healthy)
	case Required:
		return strconv.Itoa(c.Required)
	case Incumbent:
		return word(c.Incumbent)
	case Fresher:
		return c.Freshness.String()
	case ID:
		return strconv.FormatUint(uint64(c.ID), 10)
	}
	return ""
}

// compare returns who ranks higher, and the first row in which they differ.
func compare(a, b *Candidate) (order, row int) {
	for row, order := range [len(criteria)]int{
		compareBool(a.Allowed, b.Allowed),
		compareBool(a.Rigged, b.Rigged),
		compareBool(a.Healthy, b.Healthy),
		cmp.Compare(a.Required, b.Required),
		compareBool(a.Incumbent, b.Incumbent),
		a.Freshness.Compare(b.Freshness),
		cmp.Compare(a.ID, b.ID),
	} {
		if order != 0 {
			return order, row
		}
	}
	return 0, len(criteria) - 1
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
	// Criterion is the first in which the two differ.
	Criterion Criterion
}

// Decide ranks candidates, whose ids must differ. Their order does not matter.
func Decide(candidates []Candidate) Decision {
	var best, second *Candidate
	above := func(a, b *Candidate) bool {
		if b == nil {
			return true
		}
		order, _ := compare(a, b)
		return order > 0
	}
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
	_, row := compare(best, second)
	return Decision{Winner: *best, RunnerUp: *second, Criterion: criteria[row]}
}

// String says why the winner won: "required groups up 2 > 1".
func (d Decision) String() string {
	w, r := d.Winner, d.RunnerUp
	if w.Name == "" {
		return "no supervisor is allowed to lead"
	}
	switch d.Criterion {
	case Allowed:
		return r.Name + " is not allowed to lead"
	case Rigged:
		return "elections are rigged for " + w.Name
	case Healthy:
		return r.Name + " is unhealthy"
	case Required:
		return fmt.Sprintf("required groups up %d > %d", w.Required, r.Required)
	case Incumbent:
		return w.Name + " is the incumbent"
	case Fresher:
		return fmt.Sprintf("freshness %s > %s", w.Freshness, r.Freshness)
	case ID:
		return fmt.Sprintf("id %d > %d", w.ID, r.ID)
	case Ordered:
		return "an operator chose " + w.Name
	}
	return w.Name + " is the only candidate"
}

func (c Candidate) outranks(other Candidate) bool {
	order, _ := compare(&c, &other)
	return order > 0
}
