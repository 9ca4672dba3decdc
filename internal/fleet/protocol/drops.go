package protocol

import (
	"errors"
	"sync/atomic"

	"github.com/regent/regent/client"
)

// Drop is why a packet or a connection came to nothing.
type Drop uint8

// The reasons.
const (
	DropMalformed Drop = iota
	DropVersion
	DropForged
	DropRepeated
	DropStale
	DropFull
	DropRate
	DropUnsent
)

// dropNames have a prefix that keeps them apart from the supervisors' own.
var dropNames = [...]string{
	DropMalformed: "node_malformed", DropVersion: "node_version", DropForged: "node_forged", DropRepeated: "node_repeated",
	DropStale: "node_stale", DropFull: "node_limit", DropRate: "node_rate", DropUnsent: "node_unsent",
}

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
type Drops [len(dropNames)]atomic.Uint64

// Add counts one.
func (d *Drops) Add(reason Drop) { d[reason].Add(1) }

// Counts returns every counter, in the order of the reasons.
func (d *Drops) Counts() []client.DropCount {
	counts := make([]client.DropCount, len(d))
	for i := range d {
		counts[i] = client.DropCount{Reason: dropNames[i], Count: d[i].Load()}
	}
	return counts
}
