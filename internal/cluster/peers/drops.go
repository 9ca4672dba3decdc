package peers

import (
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/regent/regent/internal/cluster/wire"
)

const (
	// logEvery bounds the log to one line a minute for each kind of fault.
	logEvery = time.Minute
	// lately is how long a peer's unreadable datagram stays a problem.
	lately = 2 * time.Second
)

// mends holds the faults that mean a misconfigured peer.
var mends = map[wire.Fault]string{
	wire.Forged:       "its key is not in this box's key file; copy the same cluster key to both",
	wire.OtherCluster: "it has another `cluster` name; give both the same",
	wire.OtherVersion: "its release is too far from this one; upgrade the older box",
}

type tally struct {
	count        uint64
	from         netip.Addr
	last, logged time.Time
}

// drops counts dropped datagrams by fault.
type drops struct {
	log     *slog.Logger
	mu      sync.Mutex
	tallies map[wire.Fault]tally
}

func newDrops(log *slog.Logger) *drops { return &drops{log: log, tallies: map[wire.Fault]tally{}} }

func (d *drops) add(fault wire.Fault, from netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	t := d.tallies[fault]
	t.count, t.from, t.last = t.count+1, from, time.Now()
	if t.logged.IsZero() || t.last.Sub(t.logged) >= logEvery {
		t.logged = t.last
		line := fmt.Sprintf("dropped a packet from %s: %s (%d so far)", from, fault, t.count)
		if mend := mends[fault]; mend != "" {
			line += "; if that is a member, " + mend
		}
		d.log.Warn(line, "event", "packet")
	}
	d.tallies[fault] = t
}

func (d *drops) count(fault wire.Fault) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tallies[fault].count
}

func (d *drops) problems(owner func(netip.Addr) string) (problems []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, fault := range wire.Faults() {
		t := d.tallies[fault]
		if peer := owner(t.from); peer != "" && mends[fault] != "" && time.Since(t.last) < lately {
			problems = append(problems, fmt.Sprintf("packets from %s at %s are dropped: %s", peer, t.from, mends[fault]))
		}
	}
	return problems
}
