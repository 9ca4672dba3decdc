package guard

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/role/route"
	"github.com/regent/regent/internal/sys/realtime"
	"github.com/regent/regent/systemd"
)

// Exit statuses, as for every regent command.
const (
	exitFailed = 1
	exitUsage  = 2
)

// ExitIfCalledFor runs the guard and exits, if this process was started as one.
func ExitIfCalledFor() {
	if len(os.Args) == 2 && os.Args[1] == "guard" {
		os.Exit(Main())
	}
}

// Main is `regent guard`. It returns the exit status once the agent has gone
// and nothing is left to do.
func Main() int { return Serve(&systemd.Units{}) }

// Serve is [Main] with the given way to stop units.
func Serve(units resource.UnitManager) int {
	// A service manager signals all of a unit's processes just when the guard
	// is needed. The signals are caught rather than ignored, since a hook would
	// inherit their being ignored.
	signal.Notify(make(chan os.Signal, 1), unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGPIPE, unix.SIGABRT, unix.SIGQUIT)
	runtime.GOMAXPROCS(1)
	realtime.Pin()

	memory, err := mapPage(pageFD)
	if err != nil {
		fmt.Fprintln(os.Stderr, "regent: the guard is started by the agent, not by hand; use `regent run`")
		return exitUsage
	}
	w := &watcher{page: memory, units: units, agent: os.Getppid()}
	if err = w.open(); err == nil {
		err = w.watch()
	}
	// The next agent must not wait for after_standby.
	_ = unix.Close(lockFD)
	w.notices.Wait()
	if err != nil {
		fmt.Fprintln(os.Stderr, "regent guard:", err)
		return exitFailed
	}
	return 0
}

// watcher is the guard process. What it opens is closed by its exit.
type watcher struct {
	page   *page
	units  resource.UnitManager
	kernel *address.Kernel
	routes *route.Kernel
	udp    *net.UDPConn
	timer  int

	agent   int            // its process id
	notices sync.WaitGroup // the runs of after_standby
}

// open does in advance all that a release should not have to wait for.
func (w *watcher) open() (err error) {
	// Otherwise a daemon that on_standby starts would hold the lock for good.
	for _, fd := range []int{pipeFD, pageFD, lockFD, bellFD} {
		unix.CloseOnExec(fd)
	}
	// Without this, ps and the journal call the process "exe".
	_ = os.WriteFile("/proc/self/comm", []byte("regent-guard"), 0)

	if _, err = w.page.orders.read(); err != nil {
		return fmt.Errorf("reading its orders: %w", err)
	}
	if w.kernel, err = address.OpenKernel(); err != nil {
		return err
	}
	if w.routes, err = route.OpenKernel(); err != nil {
		return err
	}
	if w.udp, err = net.ListenUDP("udp", nil); err != nil {
		return fmt.Errorf("opening the socket for its farewell: %w", err)
	}
	if w.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC); err != nil {
		return fmt.Errorf("creating its timer: %w", err)
	}
	w.page.serving.Store(int32(os.Getpid()))
	return nil
}

func (w *watcher) watch() error {
	for {
		s := w.page.state()
		if s == tripped {
			if err := w.release(stalled); err != nil {
				return err
			}
			continue
		}
		if bound := w.page.bound.Load(); s == lingering && bound > 0 && monotonic(time.Now()) >= state(bound) {
			w.page.bound.CompareAndSwap(bound, 0)
			if err := w.killDuties(); err != nil {
				return err
			}
			continue
		}
		gone, err := w.sleep(s)
		if err != nil {
			return err
		}
		if gone {
			return w.finish()
		}
	}
}

// finish does what is left when the agent has gone.
func (w *watcher) finish() error {
	if s := w.page.state(); s == disarmed {
		endHook(w.page)
	} else if !s.isFinished() {
		if s.isDeadline() {
			w.page.began.Store(int64(monotonic(time.Now())))
		}
		w.page.word.Store(int64(tripped))
		if err := w.release(died); err != nil {
			return err
		}
	}
	if w.page.state() == released {
		return w.standDown()
	}
	return nil
}

// sleep waits for the deadline, if s is one, for the bell, or for the pipe to close.
func (w *watcher) sleep(s state) (gone bool, err error) {
	var alarm unix.ItimerSpec // Zero stops the timer.
	// The bell rings by the deadline, unless the agent has stalled between moving the one and the other.
	if s.isDeadline() && !bellIsSet() {
		alarm.Value = unix.NsecToTimespec(int64(s))
	} else if s == lingering {
		alarm.Value = unix.NsecToTimespec(w.page.bound.Load())
	}
	if err := unix.TimerfdSettime(w.timer, unix.TFD_TIMER_ABSTIME, &alarm, nil); err != nil {
		return false, fmt.Errorf("setting its timer: %w", err)
	}
	fds := []unix.PollFd{{Fd: pipeFD, Events: unix.POLLIN}, {Fd: bellFD, Events: unix.POLLIN}, {Fd: int32(w.timer), Events: unix.POLLIN}}
	if _, err := unix.Poll(fds, -1); err != nil && !errors.Is(err, unix.EINTR) {
		return false, fmt.Errorf("waiting for the agent: %w", err)
	}
	if fds[0].Revents&unix.POLLHUP != 0 {
		return true, nil
	}
	if fds[1].Revents != 0 {
		var rings [8]byte
		if _, err := unix.Read(bellFD, rings[:]); err != nil && !errors.Is(err, unix.EAGAIN) {
			return false, fmt.Errorf("reading from the agent: %w", err)
		}
	}
	return false, nil
}

func bellIsSet() bool {
	var left unix.ItimerSpec
	return unix.TimerfdGettime(bellFD, &left) == nil && left.Value != unix.Timespec{}
}
