// Package hooks runs the operator's commands: hooks, fence commands and
// service checks. Each runs in a process group of its own, so that a timeout
// ends its children too, and only a bounded part of its output is kept.
package hooks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// termGrace lets a shell's trap clean up between SIGTERM and SIGKILL. It
	// is short because a handover may be waiting.
	termGrace = 200 * time.Millisecond
	// killWait bounds the wait for a killed process, which never ends while
	// it is stuck on a dead disk.
	killWait = time.Second
)

// ErrTimeout is wrapped by the error of a command that ran out of time.
var ErrTimeout = errors.New("timed out")

// Command is one run of a program.
type Command struct {
	// Argv is the program and its arguments. No shell reads it.
	Argv []string
	// Env holds NAME=value pairs, usually from [Vars.Environ], that are added
	// to the inherited environment.
	Env []string
	// Input is the command's standard input.
	Input string
	// Output, if set, gets standard output and error as they are, and neither
	// the result nor the error quotes them.
	Output io.Writer
	// Timeout ends the process group. Zero leaves that to the context.
	Timeout time.Duration
	// Privilege says whether it runs as root. An agent that is not root asks
	// the root helper, which runs only what root's configuration lists.
	Privilege Privilege
	// Started, if set, is told the id of the process group once it exists. For a
	// group of the root helper's it is told 0; see [EndAsRoot].
	Started func(group int)
}

// Result is what a command left behind, whether or not it succeeded.
type Result struct {
	// Output is the end of standard output and error, trimmed, on one line,
	// and safe to log or print.
	Output string
	// Took is how long the command ran.
	Took time.Duration
	// Began is false if the program was refused or could not be started.
	Began bool
	// Status is the exit status, or -1 if the command did not exit by itself.
	Status int
}

// Run runs the command and returns nil if it exits with status 0. The error
// names the program and quotes its output. It wraps [ErrTimeout], the
// context's error, or the [exec.ExitError] of a child, whichever applies.
//
// What a command that exits by itself leaves in the background lives on.
func Run(ctx context.Context, c Command) (Result, error) {
	if len(c.Argv) == 0 {
		return Result{Status: -1}, errors.New("the command is empty")
	}
	if err := context.Cause(ctx); err != nil {
		return Result{Status: -1}, fmt.Errorf("%s: not started: %w", clean(c.Argv[0]), err)
	}
	way := run
	if c.Privilege == Root && !isRoot {
		way = runAsRoot
	}
	began := time.Now()
	result, err := way(ctx, c)
	result.Took = time.Since(began)
	if err == nil {
		return result, nil
	}
	if result.Output != "" {
		err = fmt.Errorf("%w (it printed: %s)", err, result.Output)
	}
	return result, fmt.Errorf("%s: %w%s", clean(c.Argv[0]), err, c.Privilege.Advice(err.Error()))
}

func run(ctx context.Context, c Command) (Result, error) {
	result := Result{Status: -1}
	// The parent-death signal follows the thread that forked, so no other
	// goroutine may take that thread over and end it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd := exec.Command(c.Argv[0], c.Argv[1:]...)
	if c.Input != "" {
		input, err := feed(c.Input)
		if err != nil {
			return result, err
		}
		defer func() { _ = input.Close() }() // It was only read.
		cmd.Stdin = input
	}
	out, err := newCapture(c.Output)
	if err != nil {
		return result, err
	}
	cmd.Env = append(Inherited(), c.Env...)
	cmd.Stdout, cmd.Stderr = out.sink, out.sink
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		result.Output = out.finish()
		return result, startError(err)
	}
	if c.Started != nil {
		c.Started(cmd.Process.Pid)
	}
	err = await(ctx, cmd, c.Timeout)
	result.Output, result.Began = out.finish(), true
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		result.Status = exit.ExitCode()
	} else if err == nil {
		result.Status = 0
	}
	return result, err
}

// feed returns a pipe that yields the text. Unlike with os/exec's own, nothing
// waits for a command that does not read it.
func feed(text string) (*os.File, error) {
	source, sink, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("cannot be started: %w", err)
	}
	go func() {
		_, _ = io.WriteString(sink, text) // The command need not read it all.
		_ = sink.Close()
	}()
	return source, nil
}

// startError adds the usual mend to the reason why a program did not start.
func startError(err error) error {
	var mend string
	switch {
	case errors.Is(err, exec.ErrNotFound), errors.Is(err, os.ErrNotExist):
		mend = "; check its path and its #! line"
	case errors.Is(err, os.ErrPermission):
		mend = "; make it executable for the agent's user"
	case errors.Is(err, unix.ENOEXEC):
		mend = "; a script needs a #! line"
	}
	if cause := errors.Unwrap(err); cause != nil {
		err = cause // Without the program's name, which Run adds.
	}
	return fmt.Errorf("cannot be started: %w%s", err, mend)
}

// await waits for the command to exit, or ends its process group.
func await(ctx context.Context, cmd *exec.Cmd, timeout time.Duration) error {
	var expired <-chan time.Time
	if timeout > 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		expired = timer.C
	}
	exited := watchExit(cmd.Process.Pid)
	var cause error
	select {
	case <-exited:
		return cmd.Wait()
	case <-expired:
		cause = fmt.Errorf("%w after %s", ErrTimeout, timeout)
	case <-ctx.Done():
		cause = fmt.Errorf("was ended: %w", context.Cause(ctx))
	}
	// The context's deadline, unlike the command's own timeout, allows no grace.
	grace := termGrace
	if deadline, ok := ctx.Deadline(); ok {
		grace = min(grace, time.Until(deadline))
	}
	signal(cmd, unix.SIGTERM, exited, grace)
	// Also when the leader has gone: its children may have ignored SIGTERM.
	signal(cmd, unix.SIGKILL, exited, killWait)
	select {
	case <-exited:
		_ = cmd.Wait() // It tells only of our own signal.
	default:
		go func() { _ = cmd.Wait() }()
	}
	return cause
}

// signal signals the command's process group and waits a while for its leader.
func signal(cmd *exec.Cmd, sig unix.Signal, exited <-chan struct{}, patience time.Duration) {
	_ = unix.Kill(-cmd.Process.Pid, sig) // An empty group is what we want.
	select {
	case <-exited:
	case <-time.After(patience):
	}
}

// watchExit reports the end of a child without reaping it, so that its id,
// which is also its group's, cannot be reused while we may still signal it.
func watchExit(pid int) <-chan struct{} {
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		var info unix.Siginfo
		for {
			if err := unix.Waitid(unix.P_PID, pid, &info, unix.WEXITED|unix.WNOWAIT, nil); !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return exited
}
