package hooks

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/text"
)

const (
	// outputLimit is enough for an error message with its context, and still
	// fits in one log record.
	outputLimit = 2048
	// pipeLimit is the most that an unprivileged writer can leave in a pipe.
	pipeLimit = 1 << 20
)

// tail keeps the last outputLimit bytes, since that is where a failing
// program explains itself.
type tail struct {
	kept []byte
	cut  bool
}

func (t *tail) Write(p []byte) (int, error) {
	t.kept = append(t.kept, p...)
	if over := len(t.kept) - outputLimit; over > 0 {
		t.kept = t.kept[:copy(t.kept, t.kept[over:])]
		t.cut = true
	}
	return len(p), nil
}

func (t *tail) String() string {
	s := text.Safe(strings.TrimSpace(string(t.kept)))
	if t.cut {
		return "..." + s
	}
	return s
}

// capture collects a command's output. Unlike os/exec, it neither waits for a
// daemon that the command started to close the pipe, nor breaks it under one.
type capture struct {
	source, sink *os.File
	tail         tail
	to           io.Writer // the tail, unless the caller wants the output itself
	copied       chan error
}

func newCapture(to io.Writer) (*capture, error) {
	source, sink, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("cannot be started: %w", err)
	}
	c := &capture{source: source, sink: sink, to: to, copied: make(chan error, 1)}
	if to == nil {
		c.to = &c.tail
	}
	go func() {
		_, err := io.Copy(c.to, source)
		c.copied <- err
	}()
	return c, nil
}

// finish returns what has been written so far and discards the rest. Errors
// here could only cost output, never change the command's verdict.
func (c *capture) finish() string {
	_ = c.sink.Close()
	_ = c.source.SetReadDeadline(time.Now())
	if err := <-c.copied; errors.Is(err, os.ErrDeadlineExceeded) {
		_ = c.source.SetReadDeadline(time.Time{})
		_, _ = io.CopyN(c.to, c.source, min(c.buffered(), pipeLimit))
	}
	if !c.hasWriters() || c.handOver() == nil {
		_ = c.source.Close()
		return c.tail.String()
	}
	go func() {
		_, _ = io.Copy(io.Discard, c.source)
		_ = c.source.Close()
	}()
	return c.tail.String()
}

// hasWriters tells whether something that the command started still has the pipe.
func (c *capture) hasWriters() bool {
	fds := []unix.PollFd{{Fd: int32(c.source.Fd())}}
	_, _ = unix.Poll(fds, 0)
	return fds[0].Revents&unix.POLLHUP == 0
}

// handOver leaves the pipe to a cat that discards what comes, and ends with the
// last writer. Were we the reader, a daemon would get SIGPIPE once we exit or
// restart. The shell makes cat an orphan, so that it is not ours to reap.
func (c *capture) handOver() error {
	cat, err := exec.LookPath("cat")
	if err != nil {
		return err
	}
	cmd := exec.Command("/bin/sh", "-c", `"$0" <&3 3<&- &`, cat)
	cmd.Dir, cmd.Env, cmd.ExtraFiles = "/", []string{}, []*os.File{c.source}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd.Run()
}

// buffered is the number of bytes that can be read without waiting.
func (c *capture) buffered() int64 {
	raw, err := c.source.SyscallConn()
	if err != nil {
		return 0
	}
	var n int
	if cerr := raw.Control(func(fd uintptr) { n, err = unix.IoctlGetInt(int(fd), unix.TIOCINQ) }); cerr != nil || err != nil {
		return 0
	}
	return int64(n)
}
