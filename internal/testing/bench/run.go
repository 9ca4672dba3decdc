package bench

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	// leadIn is how long the client, and a storm, run before the fault.
	leadIn = 50 * time.Millisecond
	// aloneFor is how long after its fault a run keeps the machine, if the client is still unanswered. An
	// outage that long is set by a timer, and a busy millisecond does not show in it.
	aloneFor = 400 * time.Millisecond
	// takeoverLimit is when a run fails. The slowest contender needs under 4 s.
	takeoverLimit = 10 * time.Second
	// overlapLimit is how long two holders get to sort themselves out.
	overlapLimit = 3 * time.Second
	// startAttempts bounds how often a run begins again because the role moved before the fault.
	startAttempts = 3
)

var errUnsettled = errors.New("the role moved before the fault")

// machine lets several runs be under way, and only one of them work. Starting, asking or stopping a
// daemon takes the machine, and so does a fault with the time around it. Waiting for a timer does not.
type machine struct{ mu sync.Mutex }

func (m *machine) alone(work func() error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return work()
}

// sample is what one run saw.
type sample struct {
	outage time.Duration
	// pause is the client's own longest delay, below which an outage means nothing.
	pause time.Duration
	// overlaps counts the times that two boxes held the address, and overlap adds them up. With
	// unresolved they still did when the run ended.
	overlaps   int
	overlap    time.Duration
	unresolved bool
	eventRate  float64
	// dropped and taken are how far into the outage the old active lost the address, and the new one got it.
	dropped, taken time.Duration
}

// trial is one run.
type trial struct {
	*arena
	fault   *fault
	machine *machine

	active *lab.Box
	client *lab.Client
	struck time.Time
	sample sample
}

// run starts the contender afresh, causes the fault, and resets the arena. It returns the logs too.
func (a *arena) run(f *fault, m *machine) (s sample, logs string, err error) {
	for range startAttempts {
		t := &trial{arena: a, fault: f, machine: m}
		err = t.measure()
		s = t.sample
		err = errors.Join(err, m.alone(func() error {
			logs = a.Logs(logLines)
			return a.reset()
		}))
		if !errors.Is(err, errUnsettled) {
			break
		}
	}
	return s, logs, err
}

func (t *trial) measure() error {
	if err := t.machine.alone(func() error { return t.contender.daemon.launch(t.Lab) }); err != nil {
		return err
	}
	if err := t.waitSettled(t.machine); err != nil {
		return err
	}
	time.Sleep(rand.N(t.contender.beat))
	err := t.machine.alone(t.strike)
	if t.client == nil {
		return err
	}
	if err == nil {
		err = t.awaitTakeover(takeoverLimit)
	}
	report, stopErr := t.client.Stop()
	if err := errors.Join(err, stopErr); err != nil {
		return err
	}
	t.sample.outage, t.sample.pause = report.LongestGap, report.LongestPause
	return t.followAddress(report.GapBegan)
}

// strike causes the fault, and returns when the machine may be shared again.
func (t *trial) strike() (err error) {
	runtime.GC() // now, so that no collection stops the client
	if t.fault.late {
		if err := t.HoldBackEvents(); err != nil {
			return err
		}
	}
	began := time.Now()
	if t.active, err = t.contender.daemon.settled(t.Lab); err != nil {
		return fmt.Errorf("%w: %w", errUnsettled, err)
	}
	if t.storm != nil && t.active != t.B {
		return fmt.Errorf("%w: the box with the storm is not active", errUnsettled)
	}
	calm := t.storm.rage()
	defer func() {
		rate, stormErr := calm()
		t.sample.eventRate, err = rate, errors.Join(err, stormErr)
	}()
	if t.client, err = t.Ask(lab.ClientOptions{Punctual: true}); err != nil {
		return err
	}
	if t.fault.late {
		time.Sleep(time.Until(began.Add(lab.LateLead)))
	} else {
		time.Sleep(leadIn)
	}
	if err := errors.Join(t.HeldBy(t.active), t.client.AnsweredBy(t.active)); err != nil {
		return fmt.Errorf("%w: %w", errUnsettled, err)
	}
	t.struck = time.Now()
	if err := t.fault.cause(t.active); err != nil {
		return err
	}
	if t.awaitTakeover(aloneFor) == nil {
		// The client's window closes before other runs can disturb it.
		_, err = t.client.Stop()
	}
	return err
}

func (t *trial) awaitTakeover(limit time.Duration) error {
	return lab.WaitFor(limit, "the standby to answer", func() error { return t.client.AnsweredBy(t.Other(t.active)) })
}

func (t *trial) followAddress(outageBegan time.Time) error {
	var record lab.Record
	var overlaps []lab.Overlap
	var watchErr error
	t.sample.unresolved = lab.WaitFor(overlapLimit, "one holder", func() error {
		record, watchErr = t.Watcher.Record()
		if overlaps = record.Overlaps(t.struck); slices.ContainsFunc(overlaps, func(o lab.Overlap) bool { return o.Ongoing }) {
			return errors.New("there are two")
		}
		return nil
	}) != nil
	t.sample.overlaps = len(overlaps)
	for _, overlap := range overlaps {
		t.sample.overlap += overlap.Length
	}
	for _, move := range slices.Backward(record.Since(t.struck)) {
		if move.Gained {
			t.sample.taken = move.At.Sub(outageBegan)
		} else {
			t.sample.dropped = move.At.Sub(outageBegan)
		}
	}
	return watchErr
}
