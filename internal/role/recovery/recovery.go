// Package recovery decides what a failed monitor leads to. It is pure, so the
// agent and the simulator run the same rule.
package recovery

// proof is how many monitors in a row must pass before a restart has helped.
// With one, a service that dies soon after each start would be restarted for ever.
const proof = 2

// A Verdict is what to do about the result of a monitor.
type Verdict int

// The verdicts.
const (
	Well    Verdict = iota
	Restart         // stop and start it where it is
	Spare           // leave it: an operator who holds a veto may have stopped it
	GiveUp          // it counts like a failed active-only check
)

// A Record is what is remembered of one resource during one term.
type Record struct {
	unproven int // monitors that must still pass before another restart
}

// Judge takes the result of a monitor. A Restart counts once it is noted with
// [Record.Restarted], since a veto may come first.
func (r *Record) Judge(passed, vetoed bool) Verdict {
	switch {
	case passed:
		r.unproven = max(r.unproven-1, 0)
		return Well
	case r.unproven > 0:
		r.unproven = proof
		return GiveUp
	case vetoed:
		return Spare
	}
	return Restart
}

// Restarted notes that a restart has begun.
func (r *Record) Restarted() { r.unproven = proof }
