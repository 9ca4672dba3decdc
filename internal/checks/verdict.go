package checks

// A verdict turns a check's single results into its state. It is pure.
type verdict struct {
	settled bool // false until the first result, which is taken as it is
	passing bool
	streak  int    // results in a row that contradict the state
	detail  string // why the check fails; empty while it passes
}

var (
	// unsettled is the verdict on a check at start.
	unsettled = verdict{detail: "it has not run yet"}
	// presumedPassing is the verdict on a check that begins later, with the
	// role or with a reload: beginning must not in itself move the role.
	presumedPassing = verdict{settled: true, passing: true}
)

// after returns the verdict after one more result. failure is empty for a
// success, and needed is how many such results in a row change the state.
func (v verdict) after(failure string, needed int) verdict {
	passed := failure == ""
	if v.settled && passed != v.passing && v.streak+1 < needed {
		v.streak++
		return v
	}
	return verdict{settled: true, passing: passed, detail: failure}
}
