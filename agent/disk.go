package agent

import (
	"cmp"
	"errors"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

const (
	// writeDelay keeps a write that no one waits for away from the failover that caused it.
	writeDelay = 20 * time.Millisecond
	// writeLimit is when a write that has not returned counts as a stalled disk.
	writeLimit = 3 * time.Second
)

// disk is how the writes of the state are going. The driver orders them.
type disk struct {
	writing chan struct{} // closed when the write under way ends; nil if none is
	began   time.Time
	fault   error
}

// write saves the state off the loop, and the history with it if that has changed.
func (a *agent) write(w driver.Write) {
	elections, withHistory, writing := a.history.elections, a.history.unsaved, make(chan struct{})
	a.history.unsaved, a.disk.writing, a.disk.began = false, writing, a.now
	go func() {
		defer close(writing)
		if !w.Awaited {
			time.Sleep(writeDelay)
		}
		result := written{state: a.store.Save(w)}
		if withHistory {
			result.history = a.store.SaveHistory(elections)
		}
		a.mail.post(result)
	}()
}

func (a *agent) onWritten(e written) {
	err := cmp.Or(e.state, e.history)
	switch {
	case err != nil && a.disk.fault == nil:
		a.log.Error(err.Error()+"; failover goes on", "event", "state")
	case err == nil && a.disk.fault != nil:
		a.log.Info("the state is on disk again", "event", "state")
	}
	a.disk, a.history.unsaved = disk{fault: err}, a.history.unsaved || e.history != nil
	a.driver.Handle(a.now, driver.Written{Err: e.state, Again: e.history != nil})
}

func (d *disk) problems(now time.Time) []string {
	switch {
	case d.fault != nil:
		return []string{"the state is not saved, and commands fail: " + d.fault.Error()}
	case d.writing != nil && now.Sub(d.began) > writeLimit:
		return []string{"the disk of state_dir has stalled; failover goes on, but commands wait"}
	}
	return nil
}

// saveLast writes what is left to write at a stop.
func (a *agent) saveLast(parting election.Parting) error {
	w, unsaved := a.driver.State(time.Now())
	writing, history := a.disk.writing, a.history
	done := make(chan error, 1)
	go func() {
		var err error
		if writing != nil {
			<-writing
		}
		if unsaved {
			err = a.store.Save(w)
		}
		if err == nil {
			err = a.store.Part(a.incarnation, parting)
		}
		if history.unsaved {
			_ = a.store.SaveHistory(history.elections) // the journal has the same elections
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(writeLimit):
		return errors.New("the disk of state_dir has stalled")
	}
}
