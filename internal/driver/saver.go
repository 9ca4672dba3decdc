package driver

import (
	"time"

	"github.com/regent/regent/election"
)

// saveRetry is the pause after a write that failed. An operator's command does not wait for it.
const saveRetry = 2 * time.Second

// A Write is the state that a member keeps on disk.
type Write struct {
	Memory    election.Memory
	Answerers Answerers
	Taken     time.Time // the moment to which the memory's times are relative
	// Awaited says that an operator waits for it.
	Awaited bool
}

// The saver has one write under way at a time.
type saver struct {
	due       bool
	notBefore time.Time
	writing   *Write
	closed    bool // the agent is ending, and makes the last write itself
}

// Remember has the state written soon, for something that the box saves along with it.
func (d *Driver) Remember() { d.saver.due = true }

// State returns what a write would hold now, and whether the disk may lack some of it.
func (d *Driver) State(now time.Time) (w Write, unsaved bool) {
	return Write{Memory: d.machine.Memory(now), Answerers: d.answerers.Answerers, Taken: now}, d.saver.due || d.saver.writing != nil
}

func (d *Driver) save() {
	s, c := &d.saver, d.commands.saving
	if s.writing != nil || s.closed || c == nil && (!s.due || d.now.Before(s.notBefore)) {
		return
	}
	w, _ := d.State(d.now)
	if w.Awaited = c != nil; w.Awaited {
		// The command takes effect wholly or not at all, by this one write.
		w.Memory.Settings = d.machine.Settings().Merge(c.plan.Settings).Snapshot(d.now)
		w.Memory.Recovered = w.Memory.Recovered || c.recovers()
	}
	s.due, s.writing = false, &w
	d.box.Save(w)
}

func (d *Driver) onWritten(e Written) {
	s, w := &d.saver, d.saver.writing
	s.writing = nil
	if e.Err != nil || e.Again {
		s.due, s.notBefore = true, d.now.Add(saveRetry)
	}
	switch {
	case e.Err != nil:
		d.machine.SaveFailed()
	case w != nil: // nil for the write that the box makes before the first step
		d.machine.Saved(d.now, w.Memory)
	}
	if w != nil && w.Awaited {
		d.onCommandWritten(e.Err)
	}
}
