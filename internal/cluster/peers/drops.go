package peers

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/regent/regent/internal/cluster/wire"
)

// problemLasts is how long a peer's unreadable datagram stays a problem.
const problemLasts = 2 * time.Second

// mends holds the faults that mean a misconfigured peer.
var mends = map[wire.Fault]string{
	wire.Forged:       "its key is not in this box's key file; copy the same cluster key to both",
	wire.OtherCluster: "it has another `cluster` name; give both the same",
	wire.OtherVersion: "its release is too far from this one; upgrade the older box",
}

// Drop counts a datagram that is not acted on.
func (t *Transport) Drop(fault wire.Fault, from netip.Addr) {
	if !t.drops.Report(fault, from) {
		return
	}
	line := fmt.Sprintf("dropped a packet from %s: %s (%d so far)", from, fault, t.Dropped(fault))
	if mend := mends[fault]; mend != "" {
		line += "; if that is a member, " + mend
	}
	t.log.Warn(line, "event", "packet")
}

// reportOverflow logs what the kernel has dropped since the last look. It does not
// say whose those were, so the line names the source of one that got in.
func (t *Transport) reportOverflow(from netip.Addr) {
	before := t.in.lost
	if t.in.lost = t.in.overflowed(); t.in.lost != before && t.drops.Report(wire.Overflow, from) {
		t.log.Warn(fmt.Sprintf("dropped packets in a burst, of which one came from %s: %s (%d so far)", from, wire.Overflow, t.in.lost), "event", "packet")
	}
}

// Dropped returns how many datagrams were dropped for a reason.
func (t *Transport) Dropped(fault wire.Fault) uint64 {
	if fault == wire.Overflow {
		return t.in.overflowed()
	}
	return t.drops.Of(fault).Count
}

// Problems names the members' addresses that lately sent what cannot be read.
func (t *Transport) Problems() (problems []string) {
	for _, fault := range wire.Faults() {
		last := t.drops.Of(fault)
		i := slices.IndexFunc(t.paths, func(p *path) bool { return p.leadsTo(last.From) })
		if i >= 0 && mends[fault] != "" && time.Since(last.At) < problemLasts {
			problems = append(problems, fmt.Sprintf("packets from %s at %s are dropped: %s", t.paths[i].peer, last.From, mends[fault]))
		}
	}
	return problems
}
