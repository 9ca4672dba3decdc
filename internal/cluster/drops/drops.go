// Package drops counts dropped packets by reason, and keeps a flood of them
// from filling the log.
package drops

import (
	"net/netip"
	"sync"
	"time"
)

// logEvery is the least time between two log lines for one reason.
const logEvery = time.Minute

// A Tally is what is known of the drops for one reason.
type Tally struct {
	Count uint64
	// From and At describe the last one that was passed to Report.
	From   netip.Addr
	At     time.Time
	logged time.Time
}

// A Counter keeps a Tally for each reason. The zero value is ready, and safe for
// concurrent use.
type Counter[Reason ~string] struct {
	mu      sync.Mutex
	tallies map[Reason]*Tally
}

// Add counts a drop that is not worth a log line.
func (c *Counter[Reason]) Add(reason Reason) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tally(reason).Count++
}

// Report counts a drop, and says whether the caller should log it.
func (c *Counter[Reason]) Report(reason Reason, from netip.Addr) (log bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.tally(reason)
	t.Count, t.From, t.At = t.Count+1, from, time.Now()
	if log = t.logged.IsZero() || t.At.Sub(t.logged) >= logEvery; log {
		t.logged = t.At
	}
	return log
}

// Of returns the tally for a reason.
func (c *Counter[Reason]) Of(reason Reason) Tally {
	c.mu.Lock()
	defer c.mu.Unlock()
	return *c.tally(reason)
}

func (c *Counter[Reason]) tally(reason Reason) *Tally {
	if c.tallies == nil {
		c.tallies = make(map[Reason]*Tally)
	}
	if c.tallies[reason] == nil {
		c.tallies[reason] = new(Tally)
	}
	return c.tallies[reason]
}
