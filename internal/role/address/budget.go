package address

import (
	"sync"
	"time"
)

// repeatLimit is the number of packets in a policerWindow at which repeats wait.
// It leaves room for three probes under the 15 at which a switch shuts the port.
const repeatLimit = 11

// A budget counts all that is sent on one segment, as a switch does. Each probe's
// first question and each address's first announcement go out regardless, and
// second questions and repeats take what is left. It reads no clock.
type budget struct {
	mu     sync.Mutex
	latest [repeatLimit]time.Time // the newest first
}

// spend counts one packet.
func (b *budget) spend(now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	copy(b.latest[1:], b.latest[:])
	b.latest[0] = now
}

// under returns from when the last policerWindow has fewer than so many packets.
func (b *budget) under(packets int) time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.latest[packets-1].Add(policerWindow)
}
