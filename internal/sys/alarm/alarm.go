// Package alarm lets a loop sleep until a time, a datagram or another goroutine wakes it.
//
// It is for a loop that wakes often and must wake on time. Go's own timers sleep
// in whole milliseconds, so most take two wake-ups and still come late, and each
// also wakes the runtime's monitor thread. A goroutine that passes a datagram on
// wakes a second thread. Here either takes one wake-up, to the microsecond.
package alarm

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/rawfd"
)

// An Alarm belongs to one goroutine, but any may call Ring.
//
// It is an epoll set of a timerfd and the socket, which itself is in Go's poller.
type Alarm struct {
	timer int
	set   *os.File
	raw   syscall.RawConn
	at    time.Time // for which the timer is set

	mu   sync.Mutex
	rung bool // the set's deadline is in the past, which ends a wait with no system call
}

// New returns an alarm that watches no socket yet.
func New() (*Alarm, error) {
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot create a timer: %w", err)
	}
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot create an epoll set: %w", err), unix.Close(timer))
	}
	// Go polls only what is non-blocking, and SetReadDeadline fails on what it does not poll.
	err = unix.SetNonblock(set, true)
	a := &Alarm{timer: timer, set: os.NewFile(uintptr(set), "epoll")}
	a.raw, _ = a.set.SyscallConn() // It fails only for a nil file.
	if err := errors.Join(err, a.set.SetReadDeadline(time.Time{}), a.Watch(timer)); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot set up a timer: %w", err), a.Close())
	}
	return a, nil
}

// Close closes the alarm. Ring does nothing from then on.
func (a *Alarm) Close() error { return errors.Join(a.set.Close(), unix.Close(a.timer)) }

// Watch has Sleep end whenever there is something to read from fd.
func (a *Alarm) Watch(fd int) error {
	return rawfd.Control(a.raw, func(set int) error {
		return unix.EpollCtl(set, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
	})
}

// Ring ends the present Sleep, or else the next. It never waits.
func (a *Alarm) Ring() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.rung {
		a.rung = true
		_ = a.set.SetReadDeadline(time.Unix(1, 0)) // It fails only once closed.
	}
}

// Sleep waits until the given time at the latest. It reports whether a watched
// descriptor may have something to read.
func (a *Alarm) Sleep(until time.Time) (readable bool) {
	if !until.Equal(a.at) {
		a.at = until
		rawfd.SetTimer(a.timer, 0, int64(time.Until(until)))
	}
	var events [2]unix.EpollEvent
	var ready []unix.EpollEvent
	if a.raw.Read(func(set uintptr) bool {
		ready = rawfd.Ready(int(set), events[:])
		return len(ready) > 0
	}) == nil {
		return slices.ContainsFunc(ready, func(e unix.EpollEvent) bool { return int(e.Fd) != a.timer })
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rung = false
	_ = a.set.SetReadDeadline(time.Time{})
	return true // Nobody has looked.
}
