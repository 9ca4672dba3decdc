// Package watchdog drives a hardware watchdog, which resets a box whose agent
// hangs while it is active, or cannot release the role in time.
package watchdog

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/regent/regent/internal/sys/wake"
)

const (
	// maxFeedPause is half of the shortest timeout that a device can have.
	// Feeding more often would be costly for one behind IPMI.
	maxFeedPause = 500 * time.Millisecond
	// feedsPerTimeout lets three feeds in a row be late.
	feedsPerTimeout = 4
)

// Watchdog is a watchdog device. It is fed in the background, at a pace that
// suits its timeout, for as long as the caller allows. Its methods never block,
// except for Close.
type Watchdog struct {
	log     *slog.Logger
	open    func(path string) (device, error)
	problem atomic.Pointer[string]
	nudge   wake.Signal
	closing chan struct{}
	closed  sync.WaitGroup

	mu       sync.Mutex
	wanted   string    // the device to keep armed; empty for none
	held     time.Time // from Hold
	covering bool      // Cover overrides Hold
	bound    time.Time // from Cover

	// These belong to the background goroutine.
	device      device
	path        string
	pause       time.Duration
	unstoppable bool // the device is only open because it has nowayout
}

// New returns a watchdog that is not armed. If an earlier agent had to leave
// the device at path running, it is fed from now on. The caller closes it.
func New(path string, logger *slog.Logger) *Watchdog {
	w := newWatchdog(logger)
	w.open = func(path string) (device, error) {
		d, err := open(path)
		if err != nil {
			return nil, err
		}
		if d.stopsOnClose {
			w.log.Warn("Hardware watchdog " + path + " stops when it is closed, so it covers an agent that hangs but not one that dies.")
		}
		return d, nil
	}
	w.closed.Go(func() {
		if path != "" && attribute(path, "nowayout") == "1" && attribute(path, "state") == "active" {
			w.report(w.arm(path))
			w.nudge.Raise()
		}
		w.serve()
	})
	return w
}

func newWatchdog(logger *slog.Logger) *Watchdog {
	return &Watchdog{log: logger.With("event", "role"), nudge: wake.New(), closing: make(chan struct{}), pause: maxFeedPause}
}

// Arm starts the timer of the device at path; with an empty path it disarms. A
// device that cannot be armed is a problem, and is tried again.
func (w *Watchdog) Arm(path string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if path != w.wanted {
		w.nudge.Raise()
	}
	w.wanted, w.covering = path, false
}

// Disarm stops the timer. One that cannot be stopped is fed until Close.
func (w *Watchdog) Disarm() { w.Arm("") }

// Hold lets an armed device be fed until the given time.
func (w *Watchdog) Hold(until time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.held = until
}

// Cover lets an armed device be fed during a release: until the bound, or
// without end if that is zero. Hold counts again after the next Arm.
func (w *Watchdog) Cover(bound time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.covering, w.bound = true, bound
}

// Problems says why the device is not doing its job, or is about to reset the box.
func (w *Watchdog) Problems() []string {
	if problem := w.problem.Load(); problem != nil {
		return []string{*problem}
	}
	return nil
}

// Close closes the device. An armed timer runs on, for the guard to stop once
// it has released the role. Call it once.
func (w *Watchdog) Close() {
	close(w.closing)
	w.closed.Wait()
}

func (w *Watchdog) serve() {
	var due <-chan time.Time
	for {
		select {
		case <-w.nudge:
		case <-due:
		case <-w.closing:
			w.finish()
			return
		}
		err := w.follow()
		w.report(err)
		if due = nil; w.device != nil || err != nil {
			due = time.After(w.pause)
		}
	}
}

func (w *Watchdog) finish() {
	if w.device != nil {
		w.report(w.follow())
	}
	if w.device == nil {
		return
	}
	if w.unstoppable {
		w.log.Warn(fmt.Sprintf("Hardware watchdog %s cannot be stopped, and resets this box in %s unless an agent starts by then.", w.path, w.device.timeout()))
	}
	w.report(w.device.Close())
}

// follow brings the device into the wanted state, and feeds it if that is allowed.
func (w *Watchdog) follow() error {
	w.mu.Lock()
	wanted, now := w.wanted, time.Now()
	overdue := w.covering && !w.bound.IsZero() && now.After(w.bound)
	lapsed := !w.covering && now.After(w.held)
	w.mu.Unlock()

	if w.device != nil && wanted != w.path && !w.unstoppable {
		if err := w.disarm(); err != nil {
			return fmt.Errorf("the hardware watchdog could not be disarmed, and may reset this box: %w", err)
		}
	}
	if w.device == nil && wanted != "" {
		if err := w.arm(wanted); err != nil {
			return err
		}
	}
	if wanted == w.path {
		w.unstoppable = false
	}
	switch {
	case w.device == nil, wanted != "" && lapsed:
		return nil
	case wanted != "" && overdue:
		return errors.New("the role was not released within takeover.stop_within, so the hardware watchdog is left to reset this box")
	}
	if err := w.device.feed(); err != nil {
		return fmt.Errorf("the hardware watchdog could not be fed, and may reset this box: %w", err)
	}
	return nil
}

func (w *Watchdog) arm(path string) error {
	d, err := w.open(path)
	if err != nil {
		return fmt.Errorf("the hardware watchdog is not armed: %w", err)
	}
	w.device, w.path, w.pause = d, path, maxFeedPause
	armed := "Hardware watchdog " + path + " is armed"
	if timeout := d.timeout(); timeout > 0 {
		w.pause = min(timeout/feedsPerTimeout, maxFeedPause)
		armed += ", with a timeout of " + timeout.String()
	}
	w.log.Info(armed + ".")
	return nil
}

func (w *Watchdog) disarm() error {
	err := w.device.stop()
	if errors.Is(err, ErrNoWayOut) {
		w.unstoppable = true
		w.log.Warn("Hardware watchdog " + w.path + " cannot be disarmed, as " + err.Error() + ". The agent goes on feeding it; stopping the agent will reset this box.")
		return nil
	}
	if err != nil {
		return err
	}
	err, w.device = w.device.Close(), nil
	w.log.Info("Hardware watchdog " + w.path + " is disarmed.")
	return err
}

func (w *Watchdog) report(err error) {
	if err == nil {
		w.problem.Store(nil)
		return
	}
	problem := err.Error()
	if previous := w.problem.Swap(&problem); previous == nil || *previous != problem {
		w.log.Error("There is a problem: " + problem)
	}
}
