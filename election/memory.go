package election

import (
	"maps"
	"time"
)

// Memory is what a member keeps on disk.
type Memory struct {
	// Life is the incarnation, which counts the starts. The caller raises it, and writes it, before New.
	Life uint64 `json:"life"`
	// Writer marks this copy's changes to the settings. The caller draws it at
	// random when there is no Memory.
	Writer uint64 `json:"writer"`
	// Reserved is an epoch that none used or backed by this member exceeds.
	Reserved uint64      `json:"reserved_epoch"`
	Last     Appointment `json:"last_appointment"`
	Settings Snapshot    `json:"settings"`
	// Lives holds each peer's last incarnation, below which heartbeats may be replays.
	Lives map[string]uint64 `json:"peer_lives,omitempty"`
	// Recovered says that an operator has declared the majority gone.
	Recovered bool `json:"recovered,omitempty"`
	// FailedStops says, by peer, what that could not stop and may still run.
	FailedStops map[string]string `json:"failed_stops,omitempty"`
	// VoteTime is how long this member's votes last, which is the longer of its
	// own timeout and their holder's.
	VoteTime time.Duration `json:"vote_time,omitempty"`
}

// A Parting is what a member that stops cleanly can tell its next start. It is
// true only until then: the caller must destroy it before New.
type Parting struct {
	Floor  uint64 `json:"floor"`
	Voted  uint64 `json:"voted"`
	Backs  Grant  `json:"backs"`
	Parked bool   `json:"parked"`
	// Deferred says that the parked role had yet to start its duties.
	Deferred bool `json:"deferred,omitempty"`
	// Cabled says that no election had been held for a link of the parked role
	// that lacks carrier. One that lacks it at the next start is then a new fault.
	Cabled bool `json:"cabled,omitempty"`
}

// Memory returns the state to write, with times relative to now.
func (m *Machine) Memory(now time.Time) Memory {
	return Memory{
		Life: m.incarnation, Writer: m.gate.writer, Reserved: m.epochs.reserving, Last: m.epochs.last,
		Settings: m.gate.settings.Snapshot(now), Lives: maps.Clone(m.contacts.incarnations), Recovered: m.lease.recovered,
		VoteTime: m.voter.lasts, FailedStops: m.contacts.failedStops(),
	}
}

// Saved reports that a Memory is on disk.
func (m *Machine) Saved(now time.Time, written Memory) {
	m.epochs.saved(written.Reserved)
	m.gate.saved(written.Settings.Settings(now))
}

// SaveFailed reports that a Memory could not be written. The caller tries again.
func (m *Machine) SaveFailed() { m.epochs.saveFailed() }

// Parting returns what to leave for the next start, after Park or Exit.
func (m *Machine) Parting() Parting {
	parked := m.role.phase == Parked
	return Parting{
		Floor: m.epochs.highest, Voted: m.voter.highest(), Backs: m.voter.vote, Parked: parked, Deferred: parked && !m.role.term.serving,
		Cabled: parked && (m.health.cabled() || m.calls.due.trigger.isFault()),
	}
}
