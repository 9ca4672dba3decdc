// Package watchdog drives a hardware watchdog, which resets a box whose agent
// hangs while it is active.
package watchdog

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// feedEvery is half of the shortest timeout that a device can have. Feeding on
// every heartbeat would be costly for one behind IPMI.
const feedEvery = 500 * time.Millisecond

const (
	keepAlive = 0
	// magicClose, written last before a close, stops the timer. A close
	// without it, as when the agent dies, leaves the timer running.
	magicClose = 'V'
)

// Watchdog is a watchdog device. Its methods never block, except for Close: a
// slow device is dealt with in the background.
type Watchdog struct {
	log     *slog.Logger
	wanted  atomic.Pointer[string] // the device to keep armed; nil for none
	fed     atomic.Pointer[time.Time]
	problem atomic.Pointer[string]
	nudge   chan struct{}
	closing chan struct{}
	closed  sync.WaitGroup

	device *os.File // belongs to the background goroutine
}

// New returns a watchdog that is not armed. The caller closes it.
func New(logger *slog.Logger) *Watchdog {
	w := &Watchdog{log: logger.With("event", "role"), nudge: make(chan struct{}, 1), closing: make(chan struct{})}
	w.closed.Go(w.serve)
	return w
}

// Arm starts the timer of the device at path, and stops that of any other.
// With an empty path it disarms. A device that cannot be armed is a problem,
// and is tried again when fed.
func (w *Watchdog) Arm(path string) {
	wanted := &path
	if path == "" {
		wanted = nil
	}
	if w.wanted.Swap(wanted) != wanted {
		w.wake()
	}
}

// Disarm stops the timer.
func (w *Watchdog) Disarm() { w.Arm("") }

// Feed restarts the timer. It may be called as often as is convenient.
func (w *Watchdog) Feed() {
	if w.wanted.Load() == nil {
		return
	}
	if fed := w.fed.Load(); fed == nil || time.Since(*fed) >= feedEvery {
		now := time.Now()
		w.fed.Store(&now)
		w.wake()
	}
}

// Problems says why the device is not doing its job.
func (w *Watchdog) Problems() []string {
	if problem := w.problem.Load(); problem != nil {
		return []string{*problem}
	}
	return nil
}

// Close disarms the device and waits until that is done. Call it once.
func (w *Watchdog) Close() {
	close(w.closing)
	w.closed.Wait()
}

func (w *Watchdog) wake() {
	select {
	case w.nudge <- struct{}{}:
	default:
	}
}

func (w *Watchdog) serve() {
	for {
		select {
		case <-w.nudge:
			w.report(w.follow(w.wanted.Load()))
		case <-w.closing:
			w.report(w.follow(nil))
			return
		}
	}
}

// follow brings the device into the wanted state, and feeds it if that is armed.
func (w *Watchdog) follow(wanted *string) error {
	if w.device != nil && (wanted == nil || *wanted != w.device.Name()) {
		device := w.device
		w.device = nil
		if err := stop(device); err != nil {
			return fmt.Errorf("the hardware watchdog could not be disarmed, and may reset this box: %w", err)
		}
		w.log.Info("Hardware watchdog " + device.Name() + " is disarmed.")
	}
	if wanted == nil {
		return nil
	}
	if w.device == nil {
		device, err := open(*wanted)
		if err != nil {
			return fmt.Errorf("the hardware watchdog is not armed: %w", err)
		}
		w.device = device
		w.log.Info("Hardware watchdog " + device.Name() + " is armed.")
	}
	if _, err := w.device.Write([]byte{keepAlive}); err != nil {
		return fmt.Errorf("the hardware watchdog could not be fed, and may reset this box: %w", err)
	}
	return nil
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

// Stop stops a timer that a dead process left running. It fails with EBUSY
// until the kernel has closed that process's files.
func Stop(path string) error {
	device, err := open(path)
	if err != nil {
		return err
	}
	return stop(device)
}

func stop(device *os.File) error {
	_, err := device.Write([]byte{magicClose})
	return errors.Join(err, device.Close())
}

// open starts the device's timer.
func open(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode()&os.ModeCharDevice == 0 {
		return nil, fmt.Errorf("%s is not a device; set watchdog.device to one such as /dev/watchdog", path)
	}
	device, err := os.OpenFile(path, os.O_WRONLY|unix.O_NOCTTY, 0)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("%w; load its driver, or softdog", err)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("%w; let the agent's user write to it", err)
	case errors.Is(err, unix.EBUSY):
		return nil, fmt.Errorf("%w; another program has it, perhaps systemd (RuntimeWatchdogSec)", err)
	}
	return device, err
}
