package lab

import (
	"time"

	"golang.org/x/sys/unix"
)

// Pacer keeps a loop to a period that may be shorter than the millisecond to which Go's timers round.
type Pacer struct {
	period time.Duration
	next   time.Time
}

// NewPacer starts the first period.
func NewPacer(period time.Duration) *Pacer { return &Pacer{period: period, next: time.Now()} }

// Wait sleeps until the period ends. Periods that were missed are not made up for.
func (p *Pacer) Wait() {
	p.next = p.next.Add(p.period)
	if time.Until(p.next) < 0 {
		p.next = time.Now()
	}
	for left := time.Until(p.next); left > 0; left = time.Until(p.next) {
		pause := unix.NsecToTimespec(int64(left))
		_ = unix.Nanosleep(&pause, nil) // only ever interrupted, and then the loop goes on
	}
}
