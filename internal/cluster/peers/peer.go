package peers

import (
	"sync/atomic"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/wire"
)

// A peer is what the paths to one member have in common.
type peer struct {
	// needsWhole says that its last heartbeat came from a release that cannot
	// reassemble parts.
	needsWhole atomic.Bool

	// The rest belongs to Receive.
	incarnation uint64
	stamp       time.Duration  // of the newest heartbeat on any path
	overtaken   *election.Beat // one with settings, which came after a newer one
}

// keepIfOvertaken reports whether a heartbeat carries settings and was
// overtaken only just now, and keeps it if so. The election ignores a heartbeat
// that is not the newest. Yet on some networks the small one that follows the
// settings arrives first every time, and they would never get through.
func (p *peer) keepIfOvertaken(b *election.Beat) bool {
	if b.Settings == nil || b.Life != p.incarnation || b.Stamp >= p.stamp || p.stamp-b.Stamp >= b.Timeout {
		return false
	}
	p.overtaken = b
	return true
}

// note takes in a heartbeat and returns the message to deliver: m, or a copy
// that also has the settings of an overtaken heartbeat.
func (p *peer) note(m *wire.Message) *wire.Message {
	b, late := m.Beat, p.overtaken
	if b.Life == p.incarnation && b.Stamp <= p.stamp {
		return m
	}
	p.incarnation, p.stamp, p.overtaken = b.Life, b.Stamp, nil
	p.needsWhole.Store(!m.Reassembles)
	if late == nil || b.Settings != nil || late.Life != b.Life || b.Stamp-late.Stamp >= b.Timeout {
		return m
	}
	message, beat := *m, *b
	message.Beat, beat.Settings = &beat, late.Settings
	return &message
}
