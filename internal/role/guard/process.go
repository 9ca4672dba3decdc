package guard

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/sys/rawfd"
)

// The descriptors that a guard inherits, in the order of process.inherited.
const (
	pipeFD = 3 + iota
	pageFD
	lockFD
	bellFD
)

const (
	// lifelineFD is where the agent keeps its end of the pipe. The kernel
	// releases a dead process's files from the highest number down, and each
	// packet socket before the pipe would delay the news by an RCU grace
	// period. This is just under the usual limit on open files.
	lifelineFD = 1000
	// startPatience allows for reading the binary from a saturated disk.
	startPatience = 30 * time.Second
	// restartPause keeps a guard that cannot run from being started in a
	// tight loop. One that has lived for that long is replaced at once.
	restartPause = 250 * time.Millisecond
)

// process keeps a guard process running.
type process struct {
	page      *page
	inherited []*os.File
	bell      int // a timer that the agent sets and the guard waits for
	log       *slog.Logger
	closing   chan struct{}
	ended     chan struct{}

	mu       sync.Mutex
	lifeline int // the pipe's writing end; -1 once closed
	running  *os.Process
	fault    error // why none is running
}

// child is one run of the guard.
type child struct {
	started time.Time
	exited  chan struct{}
	status  error // valid once exited is closed
}

// startProcess takes over the two files, also when it fails.
func startProcess(mapped *page, memory, lock *os.File, log *slog.Logger) (*process, error) {
	bell, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil, errors.Join(err, memory.Close(), lock.Close())
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(bell), memory.Close(), lock.Close())
	}
	p := &process{
		page: mapped, log: log, lifeline: pipe[1], bell: bell,
		inherited: []*os.File{os.NewFile(uintptr(pipe[0]), "pipe"), memory, lock, os.NewFile(uintptr(bell), "bell")},
		closing:   make(chan struct{}), ended: make(chan struct{}),
	}
	// Under a lower limit on open files the pipe stays put, and is only slower.
	if high, err := unix.FcntlInt(uintptr(pipe[1]), unix.F_DUPFD_CLOEXEC, lifelineFD); err == nil {
		p.lifeline = high
		_ = unix.Close(pipe[1]) // A duplicate has nothing to flush.
	}
	first, err := p.spawn()
	if err != nil {
		close(p.ended)
		return nil, errors.Join(err, p.close(0))
	}
	go p.supervise(first)
	return p, nil
}

// spawn starts a guard and waits until it is ready.
func (p *process) spawn() (*child, error) {
	cmd := &exec.Cmd{
		// This stays the agent's own binary when an upgrade replaces the file.
		Path: "/proc/self/exe", Args: []string{os.Args[0], "guard"},
		Env: hooks.Inherited(), Stderr: os.Stderr, ExtraFiles: p.inherited,
		// Whatever stops or kills the agent's process group must spare the guard.
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	p.page.serving.Store(0)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.mu.Lock()
	p.running = cmd.Process
	p.mu.Unlock()
	c := &child{started: time.Now(), exited: make(chan struct{})}
	go func() {
		defer close(c.exited)
		if c.status = cmd.Wait(); c.status == nil {
			c.status = errors.New("exit status 0")
		}
	}()
	for int(p.page.serving.Load()) != cmd.Process.Pid {
		select {
		case <-c.exited:
			return nil, fmt.Errorf("it ended before it was ready: %w", c.status)
		case <-time.After(pollEvery):
		}
		if time.Since(c.started) > startPatience {
			p.kill()
		}
	}
	return c, nil
}

func (p *process) supervise(c *child) {
	defer close(p.ended)
	for c != nil {
		<-c.exited
		if p.isClosing() {
			return
		}
		p.setFault(c.status)
		p.log.Warn(fmt.Sprintf("The guard has ended (%v); starting another.", c.status))
		c = p.respawn(restartPause - time.Since(c.started))
	}
}

// respawn tries until a guard runs. It returns nil if none is wanted any more.
func (p *process) respawn(pause time.Duration) *child {
	for {
		select {
		case <-p.closing:
			return nil
		case <-time.After(pause):
		}
		c, err := p.spawn()
		p.setFault(err)
		if err == nil {
			return c
		}
		if !p.isClosing() {
			p.log.Error("The guard could not be started: " + err.Error())
		}
		pause = restartPause
	}
}

func (p *process) isClosing() bool {
	select {
	case <-p.closing:
		return true
	default:
		return false
	}
}

func (p *process) setFault(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fault = err
}

func (p *process) problems() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.fault == nil {
		return nil
	}
	return []string{fmt.Sprintf("the guard is not running (%v): if the agent dies now, nothing runs on_standby or stops the units", p.fault)}
}

// wakeAt makes the guard read the page again at a deadline. Waking it at once
// would take a processor in the middle of a failover.
func (p *process) wakeAt(deadline state) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lifeline >= 0 {
		rawfd.SetTimer(p.bell, unix.TFD_TIMER_ABSTIME, int64(deadline))
	}
}

func (p *process) kill() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running != nil {
		_ = p.running.Kill() // It may have gone already.
	}
}

// close lets the guard see the pipe close, and kills it when patience ends.
func (p *process) close(patience time.Duration) error {
	close(p.closing)
	p.mu.Lock()
	failures := []error{unix.Close(p.lifeline)}
	p.lifeline = -1
	p.mu.Unlock()
	for waiting := true; waiting; patience = pollEvery {
		select {
		case <-p.ended:
			waiting = false
		case <-time.After(patience):
			p.kill()
		}
	}
	for _, file := range p.inherited {
		failures = append(failures, file.Close())
	}
	return errors.Join(failures...)
}
