// Package alarm is a timer for a loop that wakes often and must wake on time.
//
// Go's own timers sleep in whole milliseconds, so most take two wake-ups and
// still come late, and each also wakes the runtime's monitor thread. A timerfd
// takes one, to the microsecond.
package alarm

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An Alarm rings once for each time that it is set.
type Alarm struct {
	fd   int
	file *os.File
}

// New returns an alarm that is not set.
func New() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot create a timer: %w", err)
	}
	return &Alarm{fd, os.NewFile(uintptr(fd), "timerfd")}, nil
}

// Set replaces the time at which it rings. It must not be called once Run's
// context has ended.
func (a *Alarm) Set(at time.Time) {
	// Zero would stop the timer. With these arguments the call cannot fail.
	_ = unix.TimerfdSettime(a.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(time.Until(at), 1)))}, nil)
}

// Run calls ring at each alarm until ctx ends, and then closes the alarm.
func (a *Alarm) Run(ctx context.Context, ring func()) error {
	context.AfterFunc(ctx, func() { _ = a.file.Close() })
	for count := make([]byte, 8); ; ring() {
		if _, err := a.file.Read(count); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return fmt.Errorf("the timer has failed: %w", err)
		}
	}
}
