package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// process is the main program of a box.
type process struct {
	cmd   *Cmd
	ended chan struct{}
	err   error // set before ended is closed
}

// Launch starts any program as the box's main one, with its output in the box's log. [Box.Start] uses
// it for regent.
func (b *Box) Launch(program string, args ...string) error {
	if b.Running() {
		return fmt.Errorf("box %s is running already", b.Name)
	}
	log, err := os.OpenFile(b.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	p := &process{cmd: b.command(program, args...), ended: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	start := p.cmd.Cmd.Start
	if b.lab.options.FaultyDisks {
		start = func() error { return b.disk.start(p.cmd) }
	}
	if err := errors.Join(b.DoWithSys(start), log.Close()); err != nil {
		return fmt.Errorf("start %s on %s: %w", program, b.Name, err)
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.ended)
	}()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.process = p
	return nil
}

// command keeps the settings and the service manager of whoever runs the lab away from the box.
func (b *Box) command(program string, args ...string) *Cmd {
	cmd := b.Command(program, args...)
	cmd.Dir = b.Dir
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return slices.ContainsFunc([]string{"REGENT_", "NOTIFY_SOCKET=", "WATCHDOG_", "JOURNAL_STREAM="},
			func(prefix string) bool { return strings.HasPrefix(variable, prefix) })
	})
	cmd.Env = slices.Concat(inherited, []string{
		"GORACE=atexit_sleep_ms=0", // else each process built with -race lingers for a second
		"DBUS_SYSTEM_BUS_ADDRESS=unix:path=" + filepath.Join(b.Dir, "bus"),
	}, b.Env)
	return cmd
}

func (b *Box) logPath() string { return filepath.Join(b.Dir, "log") }

// Log returns all that the box's programs have written, across restarts.
func (b *Box) Log() string {
	text, err := os.ReadFile(b.logPath())
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err.Error()
	}
	return string(text)
}

// ClearLog empties the box's log.
func (b *Box) ClearLog() error { return os.WriteFile(b.logPath(), nil, 0o600) }

// WaitLog waits until the box's log contains the text.
func (b *Box) WaitLog(text string) error {
	return Wait(fmt.Sprintf("%s to log %q", b.Name, text), func() error {
		if !strings.Contains(b.Log(), text) {
			return errNotYet
		}
		return nil
	})
}

func (b *Box) current() *process {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.process
}

// Running tells whether the agent has been started and has not ended. A frozen agent is running.
func (b *Box) Running() bool {
	p := b.current()
	if p == nil {
		return false
	}
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// PID returns the agent's process id, or 0 if it is not running.
func (b *Box) PID() int {
	if !b.Running() {
		return 0
	}
	return b.current().cmd.Process.Pid
}

// Signal sends a signal to the agent alone.
func (b *Box) Signal(signal unix.Signal) error {
	if !b.Running() {
		return fmt.Errorf("box %s is not running", b.Name)
	}
	return b.current().cmd.Process.Signal(signal)
}

// WaitExit waits until the agent has ended. Unless it exited with status 0, the error wraps an
// [os/exec.ExitError].
func (b *Box) WaitExit() error {
	p := b.current()
	if p == nil {
		return nil
	}
	select {
	case <-p.ended:
		if p.err != nil {
			return fmt.Errorf("the agent on %s ended: %w", b.Name, p.err)
		}
		return nil
	case <-time.After(Patience):
		return fmt.Errorf("the agent on %s has not ended after %v", b.Name, Patience)
	}
}

// Stop stops the agent cleanly, as a service manager would, and waits for it to exit with status 0.
func (b *Box) Stop() error {
	if err := b.Signal(unix.SIGTERM); err != nil {
		return err
	}
	return b.WaitExit()
}

// Kill is kill -9 of the agent alone. Its guard lives on.
func (b *Box) Kill() error {
	if err := b.Signal(unix.SIGKILL); err != nil {
		return err
	}
	return b.waitKilled()
}

// KillAll is kill -9 of every process on the box at once. The addresses stay, and the kernel answers.
func (b *Box) KillAll() error {
	if err := b.KillProcesses(); err != nil {
		return err
	}
	return b.waitKilled()
}

func (b *Box) waitKilled() error {
	if err := b.WaitExit(); b.Running() {
		return err
	}
	return nil
}

// Freeze stalls the agent alone.
func (b *Box) Freeze() error { return b.Signal(unix.SIGSTOP) }

// FreezeAll stalls every process on the box.
func (b *Box) FreezeAll() error { return b.SignalProcesses(unix.SIGSTOP) }

// Thaw undoes Freeze and FreezeAll.
func (b *Box) Thaw() error { return b.SignalProcesses(unix.SIGCONT) }
