// Package reaper is what regent does as process 1 of a container, where it has
// the duties of an init system.
//
// The kernel kills everything in a container the moment that process 1 ends. If
// that were the agent, its guard could never demote after a crash. So process 1
// only starts the real program, passes signals on, and collects orphans.
package reaper

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	// signalled plus a signal's number is the exit status, as in a shell.
	signalled = 128
	// lingerPoll is how often the processes are listed once the program has ended.
	lingerPoll = 10 * time.Millisecond
)

// Run runs this program again as a child, and returns its exit status. It then
// also waits for any process with the name in linger, which must end by itself.
func Run(linger string) (int, error) {
	program, err := os.Executable()
	if err != nil {
		return 0, fmt.Errorf("cannot find this program's file: %w", err)
	}
	// Apart, so that a storm of orphans cannot crowd out a request to stop.
	requests, deaths := make(chan os.Signal, 8), make(chan os.Signal, 1)
	signal.Notify(requests, unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGQUIT, unix.SIGABRT)
	signal.Notify(deaths, unix.SIGCHLD)
	child, err := os.StartProcess(program, os.Args, &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}})
	if err != nil {
		return 0, err
	}
	for {
		select {
		case request := <-requests:
			_ = child.Signal(request) // If it has just ended, that is the next news.
		case <-deaths:
			if status, ended := reap(child.Pid); ended {
				for ; running(linger); reap(child.Pid) {
					time.Sleep(lingerPoll)
				}
				return status, nil
			}
		}
	}
}

// reap collects every child that has ended, and tells if the watched one has.
func reap(watched int) (status int, ended bool) {
	for {
		var how unix.WaitStatus
		switch pid, err := unix.Wait4(-1, &how, unix.WNOHANG, nil); {
		case errors.Is(err, unix.EINTR):
		case pid <= 0:
			return status, ended
		case pid == watched && how.Signaled():
			status, ended = signalled+int(how.Signal()), true
		case pid == watched:
			status, ended = how.ExitStatus(), true
		}
	}
}

// running tells whether a child of this process has that name.
func running(name string) bool {
	self, err := procfs.Self() // its id as this /proc counts, which may be the host's
	if err != nil {
		return false // Without /proc there is no guard either.
	}
	all, _ := procfs.AllProcs()
	return slices.ContainsFunc(all, func(p procfs.Proc) bool {
		stat, err := p.Stat()
		return err == nil && stat.Comm == name && stat.PPID == self.PID
	})
}
