package protocol

import (
	"errors"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/drops"
)

// Drop is why a packet or a connection was dropped. It is a label of a metric.
type Drop string

// The reasons. Their prefix keeps them apart from those between members.
const (
	DropMalformed Drop = "node_malformed"
	DropVersion   Drop = "node_version"
	DropForged    Drop = "node_forged"
	DropRepeated  Drop = "node_repeated"
	DropStale     Drop = "node_stale"
	DropFull      Drop = "node_limit"
	DropRate      Drop = "node_rate"
	DropUnsent    Drop = "node_unsent"
)

// DropFor classifies an error of this package.
func DropFor(err error) Drop {
	switch {
	case errors.Is(err, ErrVersion):
		return DropVersion
	case errors.Is(err, ErrForged):
		return DropForged
	}
	return DropMalformed
}

// Drops counts by reason, from any goroutine.
type Drops struct{ drops.Counter[Drop] }

// Counts returns the count for every reason, always in the same order.
func (d *Drops) Counts() (counts []client.DropCount) {
	for _, reason := range []Drop{DropMalformed, DropVersion, DropForged, DropRepeated, DropStale, DropFull, DropRate, DropUnsent} {
		counts = append(counts, client.DropCount{Reason: string(reason), Count: d.Of(reason).Count})
	}
	return counts
}
