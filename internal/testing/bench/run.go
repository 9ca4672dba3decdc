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
	// The client asks at its fine rate from fineLead before the fault until the takeover, for at most fineFor.
	// A longer outage is set by a timer or by many addresses, and the usual rate resolves a hundredth of it.
	fineLead, fineFor = 2 * time.Millisecond, 50 * time.Millisecond
	// stillFor is how long after the fault the benchmark sleeps, so as to leave the cores to a quick takeover.
	stillFor = 10 * time.Millisecond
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
	// blur is how much of the outage may be due to the spacing of the client's requests.
	blur time.Duration
	// silence is the longest gap between heartbeats around a move of many addresses.
	silence time.Duration
	// overlaps counts the times that two boxes held an address, and overlap is the longest. With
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
	// announced is when the last of many addresses was announced.
	announced time.Time
	sample    sample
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
	if err := t.machine.alone(func() error { return t.contender.daemon.launch(t.arena) }); err != nil {
		return err
	}
	if _, err := t.waitSettled(t.machine); err != nil {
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
	t.sample.outage, t.sample.blur = max(report.Outage, t.announced.Sub(report.OutageBegan)), report.Blur
	return t.followAddress(report.OutageBegan)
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
	if t.active, err = t.contender.daemon.settled(t.arena); err != nil {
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
	tapped, err := t.tap()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, tapped.close()) }()
	virtual := t.Virtual()
	if t.client, err = t.Ask(lab.ClientOptions{Address: virtual[len(virtual)-1].Addr().String(), Punctual: true}); err != nil {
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
	defer t.Watcher.Pause()()
	t.client.Sharpen(fineLead + fineFor)
	time.Sleep(fineLead)
	t.struck = time.Now()
	if err := t.suffer(t.fault, t.active); err != nil {
		return err
	}
	time.Sleep(stillFor)
	if tapped != nil {
		return t.awaitAll(tapped)
	}
	if t.awaitTakeover(aloneFor) == nil {
		// The client's window closes before other runs can disturb it.
		_, err = t.client.Stop()
	}
	return err
}

// awaitAll keeps the machine until many addresses have moved, since that is work and not waiting.
func (t *trial) awaitAll(w *wire) (err error) {
	if err := t.awaitTakeover(takeoverLimit); err != nil {
		return err
	}
	if _, err := t.client.Stop(); err != nil {
		return err
	}
	// Announcements may still be going out, and a heartbeat that the move holds up has yet to be missed.
	time.Sleep(2 * defaultBeat)
	if t.announced, err = w.awaitAnnounced(t.Other(t.active), t.Virtual()); err != nil {
		return err
	}
	if t.sample.silence, err = w.longestSilence(); err != nil {
		return err
	}
	return t.WaitHolder(t.Other(t.active))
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
		t.sample.overlap = max(t.sample.overlap, overlap.Length)
	}
	if t.contender.hasMany() {
		return watchErr // The watcher read the moves too late to place them.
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
