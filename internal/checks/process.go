package checks

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	// commLimit is the length to which the kernel cuts the name of a process.
	commLimit = 15
	// nameWords is how far into a command line the program's name can stand: a
	// script's comes after its interpreter and the option of its #! line.
	nameWords = 3
)

var (
	errNoProcess = errors.New("no process of that name runs")
	errHidden    = errors.New("no process of that name is visible, and /proc hides those of other users (hidepid or ProtectProc); " +
		"remove ProtectProc from the agent's unit, add the agent to the group in the mount's gid= option, or use a unit check")
)

// A process is told by its start from a later one that got the same id.
type process struct {
	pid   int
	start uint64
}

// A tracker follows one live process of a name. While that one lives, a run
// reads only its entry in /proc. The zero value is ready, for one goroutine.
type tracker struct {
	followed process
	pidfd    *os.File      // nil if the kernel gives none
	exited   chan struct{} // closed when followed exits; nil without a pidfd
	search   chan finding  // of a search that outlasted its run; else nil
}

type finding struct {
	process
	err error
}

// look returns nil if a process of that name lives.
func (t *tracker) look(ctx context.Context, name string) error {
	// Reading /proc can hang on a process that is stuck on a dead disk. Such a
	// search is waited for again, so that they do not pile up.
	if t.search == nil {
		search, last := make(chan finding, 1), t.followed
		t.search = search
		go func() { search <- find(name, last) }()
	}
	select {
	case <-ctx.Done():
		t.forget()
		return ctx.Err()
	case found := <-t.search:
		t.search = nil
		if found.process != t.followed {
			t.follow(found.process)
		}
		return found.err
	}
}

// follow watches for the exit of p. Before Linux 5.3, or where a system call
// filter forbids pidfd_open, the next run finds it out instead.
func (t *tracker) follow(p process) {
	t.forget()
	if t.followed = p; p.pid == 0 {
		return
	}
	fd, err := unix.PidfdOpen(p.pid, 0)
	switch {
	case err == nil:
		_ = unix.SetNonblock(fd, true) // If it fails, so does awaitExit.
		t.pidfd, t.exited = os.NewFile(uintptr(fd), "pidfd"), make(chan struct{})
		go awaitExit(t.pidfd, t.exited)
	case errors.Is(err, unix.ESRCH): // It has exited since it was found.
		t.exited = make(chan struct{})
		close(t.exited)
	}
}

// awaitExit closes exited once the pidfd is readable. It gives up when the pidfd is closed.
func awaitExit(pidfd *os.File, exited chan<- struct{}) {
	raw, err := pidfd.SyscallConn()
	if err != nil {
		return
	}
	readable := func(fd uintptr) bool {
		for {
			n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			if !errors.Is(err, unix.EINTR) {
				return n > 0
			}
		}
	}
	if raw.Read(readable) == nil {
		close(exited)
	}
}

func (t *tracker) forget() {
	if t.pidfd != nil {
		_ = t.pidfd.Close() // Nothing was written.
	}
	t.followed, t.pidfd, t.exited = process{}, nil, nil
}

// find returns last if it still lives under that name, and else the oldest
// process that does: a server's master outlives its workers.
func find(name string, last process) finding {
	proc, err := procfs.NewDefaultFS()
	if err != nil {
		return finding{err: err}
	}
	if p, err := proc.Proc(last.pid); err == nil {
		if now, lives := liveAs(p, name); lives && now == last {
			return finding{process: last}
		}
	}
	all, err := proc.AllProcs()
	if err != nil {
		return finding{err: fmt.Errorf("cannot list the processes: %w", err)}
	}
	var oldest process
	for _, p := range all {
		if found, lives := liveAs(p, name); lives && (oldest.pid == 0 || found.start < oldest.start) {
			oldest = found
		}
	}
	if oldest.pid != 0 {
		return finding{process: oldest}
	}
	if _, err := os.ReadFile("/proc/1/stat"); err != nil {
		return finding{err: errHidden}
	}
	return finding{err: errNoProcess}
}

// liveAs reports whether p lives and has that name. It reads only files that
// every user may read.
func liveAs(p procfs.Proc, name string) (process, bool) {
	stat, err := p.Stat()
	// A process whose first thread has ended looks like a zombie while the others work.
	dead := stat.State == "X" || stat.State == "Z" && stat.NumThreads <= 1
	if err != nil || dead || !strings.HasPrefix(name, stat.Comm) {
		return process{}, false
	}
	found := process{p.PID, stat.Starttime}
	if len(stat.Comm) != commLimit {
		return found, stat.Comm == name
	}
	argv, err := p.CmdLine()
	return found, err == nil && completes(stat.Comm, argv, name)
}

// completes reports whether name is the whole of a name that the kernel may have
// cut to comm. The command line has the rest, unless the process has overwritten
// it; then comm is all that is known, and it decides.
func completes(comm string, argv []string, name string) bool {
	var whole []string
	for _, word := range argv[:min(len(argv), nameWords)] {
		title, _, _ := strings.Cut(word, " ") // as in "name: master process /etc/name.conf"
		for _, base := range []string{path.Base(word), path.Base(strings.TrimSuffix(title, ":"))} {
			if strings.HasPrefix(base, comm) {
				whole = append(whole, base)
			}
		}
		if whole != nil {
			return slices.Contains(whole, name)
		}
	}
	return true
}
