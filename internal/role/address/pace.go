package address

import (
	"slices"
	"time"
)

const (
	// repeatGap paces repeated announcements at 8 a second. A switch that
	// inspects ARP drops packets, or shuts the port, at 15.
	repeatGap = 125 * time.Millisecond
	// repeatCredit lets three repeats go out together after a quiet time, so
	// that the quick first repeats of a lone address are not held up.
	repeatCredit = 2 * repeatGap
	// policerWindow is the time over which a switch counts packets. Repeats
	// wait at most so long after a burst.
	policerWindow = time.Second

	// Rounds are repeated every repeatEvery for repeatFor, which outlasts the
	// 30 to 50 s in which a port forwards nothing under spanning tree.
	repeatEvery = 3 * time.Second
	repeatFor   = time.Minute
)

// quickRepeats make up for a lost packet before the regular repeats begin.
var quickRepeats = []time.Duration{20 * time.Millisecond, 250 * time.Millisecond, time.Second}

// An announcer decides when the addresses of one segment are announced again,
// and in which order. It does no I/O and reads no clock.
//
// It works in rounds, each of which names every address once. A round that has
// begun always runs to its end, so no stream of events can starve an address.
type announcer struct {
	budget    *budget
	planned   []time.Time // when further rounds are due, in order
	wanted    bool        // a round is due, and begins when the present one ends
	rounds    int         // how many have begun
	left      int         // how many addresses the present round has still to name
	lastRound time.Time   // when the last one began
	paidUntil time.Time   // when the packets so far would have been sent at the pace
	lastBurst time.Time
}

// restart plans a minute of repeats.
func (a *announcer) restart(now time.Time) {
	a.planned = a.planned[:0]
	for _, after := range quickRepeats {
		a.planned = append(a.planned, now.Add(after))
	}
	for after := repeatEvery; after <= repeatFor; after += repeatEvery {
		a.planned = append(a.planned, now.Add(after))
	}
}

// request asks for a round now, and for one more in case that is lost.
func (a *announcer) request(now time.Time) {
	a.wanted = true
	if len(a.planned) == 0 {
		a.planned = append(a.planned, now.Add(time.Second))
	}
}

// mayBurst tells whether a change may be announced for all addresses at once.
// That is allowed once a minute, so that a flapping link floods nobody.
func (a *announcer) mayBurst(now time.Time) bool {
	if !a.lastBurst.IsZero() && now.Sub(a.lastBurst) < repeatFor {
		return false
	}
	a.lastBurst = now
	return true
}

// sent counts one packet against the pace.
func (a *announcer) sent(now time.Time) {
	a.budget.spend(now)
	debt := max(a.paidUntil.Sub(now), 0) + repeatGap
	a.paidUntil = now.Add(min(debt, policerWindow+repeatCredit))
}

// due returns when next has an address to give; false means never.
func (a *announcer) due(refresh time.Duration) (at time.Time, ok bool) {
	switch {
	case a.left > 0 || a.wanted:
	case len(a.planned) > 0:
		at = a.planned[0]
	case refresh > 0:
		at = a.lastRound.Add(refresh)
	default:
		return at, false
	}
	if free := a.paidUntil.Add(-repeatCredit); free.After(at) {
		at = free
	}
	if free := a.budget.under(repeatLimit); free.After(at) {
		at = free
	}
	return at, true
}

// next returns which of the segment's addresses to announce now, if any.
//
// A round runs backwards, because a switch that limits ARP has dropped the end
// of the first burst. Each round starts one address further on, so that losses
// with a rhythm do not always hit the same addresses.
func (a *announcer) next(now time.Time, addresses int, refresh time.Duration) (position int, ok bool) {
	if at, ok := a.due(refresh); !ok || at.After(now) || addresses == 0 {
		return 0, false
	}
	if a.left == 0 {
		a.planned = slices.DeleteFunc(a.planned, func(at time.Time) bool { return !at.After(now) })
		a.wanted, a.left, a.lastRound = false, addresses, now
		a.rounds++
	}
	a.left = min(a.left, addresses) - 1
	a.sent(now)
	shift := (a.rounds - 1) % addresses
	return (a.left - shift + addresses) % addresses, true
}
