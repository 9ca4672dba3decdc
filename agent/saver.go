package agent

import (
	"cmp"
	"errors"
	"time"

	"github.com/regent/regent/election"
)

const (
	// saveLull keeps a write, which no one waits for, away from the failover
	// that caused it.
	saveLull  = 20 * time.Millisecond
	saveRetry = 2 * time.Second
	// saveSlow is when a write that has not returned counts as a stalled disk.
	saveSlow = 3 * time.Second
)

// A saver writes the state off the loop, one write at a time.
type saver struct {
	due, history bool
	notBefore    time.Time
	change       *change // waits for the next write

	writing chan struct{} // closed when the write under way ends; nil if none is
	began   time.Time
	fault   error
}

// A change is an operator's, and takes effect only once it is on disk.
type change struct {
	settings election.Settings
	done     func(error)
}

func (a *agent) save() {
	s := &a.saver
	if s.writing != nil || s.change == nil && (!s.due && !s.history || a.now.Before(s.notBefore)) || a.ending.Action != 0 {
		return
	}
	memory, taken, history, pending := a.machine.Memory(a.now), a.now, a.chronicle.history, s.change
	if pending != nil {
		memory.Settings = a.machine.Settings().Merge(pending.settings).Snapshot(taken)
	}
	withHistory, writing := s.history, make(chan struct{})
	s.due, s.history, s.change, s.writing, s.began = false, false, nil, writing, a.now
	go func() {
		defer close(writing)
		if pending == nil {
			time.Sleep(saveLull)
		}
		err := a.store.Save(memory, taken)
		var historyErr error
		if withHistory {
			historyErr = a.store.SaveHistory(history)
		}
		a.mail.post(func() {
			s.writing, s.history = nil, s.history || historyErr != nil
			if err == nil {
				a.machine.Saved(a.now, memory)
			}
			a.noteSave(cmp.Or(err, historyErr))
			if pending != nil {
				pending.done(err)
			}
		})
	}()
}

func (a *agent) noteSave(err error) {
	s := &a.saver
	switch {
	case err != nil && s.fault == nil:
		a.log.Error(err.Error()+"; failover goes on", "event", "state")
	case err == nil && s.fault != nil:
		a.log.Info("the state is on disk again", "event", "state")
	}
	if s.fault = err; err != nil {
		a.machine.SaveFailed()
		s.due, s.notBefore = true, a.now.Add(saveRetry)
	}
}

func (s *saver) problems(now time.Time) []string {
	switch {
	case s.fault != nil:
		return []string{"the state is not saved, and commands fail: " + s.fault.Error()}
	case s.writing != nil && now.Sub(s.began) > saveSlow:
		return []string{"the disk of state_dir has stalled; failover goes on, but commands wait"}
	}
	return nil
}

// saveLast writes what is left to write at a stop.
func (a *agent) saveLast(parting election.Parting) error {
	s, now := a.saver, time.Now()
	memory, history := a.machine.Memory(now), a.chronicle.history
	done := make(chan error, 1)
	go func() {
		var err error
		if s.writing != nil {
			<-s.writing
		}
		if s.due || s.writing != nil {
			err = a.store.Save(memory, now)
		}
		if err == nil {
			err = a.store.Part(a.life, parting)
		}
		if s.history {
			_ = a.store.SaveHistory(history) // the journal has the same elections
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(saveSlow):
		return errors.New("the disk of state_dir has stalled")
	}
}
