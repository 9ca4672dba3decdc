package election

import (
	"maps"
	"time"
)

// epochReserve is how many epochs are put on disk ahead of their use, so that
// no failover waits for a write. A crash wastes that many.
const epochReserve = 8

// Memory is what a member keeps on disk.
type Memory struct {
	// Life counts the starts. The caller raises it, and writes it, before New.
	Life uint64 `json:"life"`
	// Writer marks this copy's changes to the settings. The caller draws it at
	// random when there is no Memory.
	Writer uint64 `json:"writer"`
	// Reserved is an epoch that none used or backed by this member exceeds.
	Reserved uint64      `json:"reserved_epoch"`
	Last     Appointment `json:"last_appointment"`
	Settings Snapshot    `json:"settings"`
	// Lives holds each peer's last Life, below which beats may be replays.
	Lives map[string]uint64 `json:"peer_lives,omitempty"`
	// Recovered says that an operator has declared the majority gone.
	Recovered bool `json:"recovered,omitempty"`
}

// A Parting is what a member that stops cleanly can tell its next start. It is
// true only until then: the caller must destroy it before New.
type Parting struct {
	Floor  uint64 `json:"floor"`
	Voted  uint64 `json:"voted"`
	Backs  Grant  `json:"backs"`
	Parked bool   `json:"parked"`
}

// disk tracks how much of the machine's state has been written.
type disk struct {
	dirty    bool
	asked    uint64        // the reservation in the last Memory handed out
	reserved uint64        // the reservation known to be written
	short    time.Duration // since when floor has been at or above reserved
	broken   bool          // the last write failed
}

// Memory returns the state to write, with times relative to now.
func (m *Machine) Memory(now time.Time) Memory {
	return Memory{
		Life: m.life, Writer: m.writer, Reserved: m.disk.asked, Last: m.me.Last,
		Settings: m.settings.Snapshot(now), Lives: maps.Clone(m.lives), Recovered: m.recovered,
	}
}

// Saved reports that a Memory is on disk.
func (m *Machine) Saved(now time.Time, written Memory) {
	m.disk.reserved, m.disk.broken = written.Reserved, false
	m.me.Stored = written.Settings.Settings(now).digest()
}

// SaveFailed reports that a Memory could not be written. The caller tries again.
func (m *Machine) SaveFailed() { m.disk.broken = true }

// Parting returns what to leave for the next start, after Park or Exit.
func (m *Machine) Parting() Parting {
	return Parting{Floor: m.me.Floor, Voted: m.voter.voted, Backs: m.voter.grant, Parked: m.me.Phase == Parked}
}

// remember asks for a write when there is news or the reserve runs low.
func (m *Machine) remember() {
	if m.disk.asked < m.me.Floor+epochReserve/2 {
		m.disk.asked, m.disk.dirty = m.me.Floor+epochReserve, true
	}
	if m.me.Floor < m.disk.reserved {
		m.disk.short = never
	}
	m.out.Save, m.disk.dirty = m.disk.dirty, false
}

// covered reports whether an epoch may be used. One beyond the reserve waits
// for the disk, but not for one that has failed or hangs: a failover matters
// more than the small chance that a crash then lets the epoch be used twice.
func (m *Machine) covered(epoch uint64) bool {
	if epoch <= m.disk.reserved || m.disk.broken {
		return true
	}
	if m.disk.short == never {
		m.disk.short = m.now
	}
	return m.reached(m.disk.short + m.cfg.Timeout)
}
