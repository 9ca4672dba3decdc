// Package damping derives the state that elections see from a link's raw
// state. It is asymmetric: bad news is believed at once, good news only after
// a hold, so a flapping link counts as down for as long as it flaps.
//
// The package is pure. It has no clock: callers pass the time, which must not
// run backwards from one call to the next.
package damping

import "time"

// Config says how long good news is held back. The zero value holds nothing.
type Config struct {
	// UpHold must have passed since the last raw transition to down.
	UpHold time.Duration
	// UpStable must have passed since the last raw transition to up.
	UpStable time.Duration
}

// A Damper holds the raw and damped state of one group. It is a plain value: a
// copy is independent of the original. It is not safe for concurrent use.
type Damper struct {
	cfg Config
	raw bool

	fell, rose transition    // the last raw transitions to down and to up
	held       time.Duration // how long after rose the damped state follows
}

// A transition tells "never" from "at the zero time", where simulated clocks start.
type transition struct {
	happened bool
	at       time.Time
}

// New returns a Damper that takes the state found at start as it is. Starting
// down is no transition to down, so UpHold does not delay the first up.
func New(cfg Config, up bool) Damper {
	return Damper{cfg: cfg, raw: up}
}

// Observe records the raw state at now. Repeating a state changes nothing, so
// a flap that was noticed only afterwards takes two calls, one for each half.
func (d *Damper) Observe(now time.Time, up bool) {
	if up == d.raw {
		return
	}
	d.raw = up
	if !up {
		d.fell = transition{happened: true, at: now}
		return
	}
	d.rose = transition{happened: true, at: now}
	d.held = d.hold()
}

// Raw reports the state last observed.
func (d *Damper) Raw() bool { return d.raw }

// Up reports the damped state at now.
func (d *Damper) Up(now time.Time) bool {
	return d.raw && d.Wait(now) == 0
}

// Wait returns how much longer a raw up is held back. It is zero when the raw
// state is down, and when the damped state is up.
func (d *Damper) Wait(now time.Time) time.Duration {
	if !d.raw || d.held == 0 {
		return 0
	}
	return max(0, d.held-now.Sub(d.rose.at))
}

// Reconfigure changes the holds. Shorter ones apply to a wait in progress.
// Longer ones apply from the next raw transition to up, so that a reload never
// takes down a group that was reported up.
func (d *Damper) Reconfigure(cfg Config) {
	d.cfg = cfg
	if d.raw {
		d.held = min(d.held, d.hold())
	}
}

// hold returns the delay that the settings ask for, counted from the last rise.
func (d *Damper) hold() time.Duration {
	hold := max(0, d.cfg.UpStable)
	if d.fell.happened {
		hold = max(hold, d.cfg.UpHold-d.rose.at.Sub(d.fell.at))
	}
	return hold
}
