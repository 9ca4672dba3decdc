// Package realtime sets a process up for waking often and answering fast.
package realtime

import (
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// onFault is MLOCK_ONFAULT: a page is locked once it is used, and not read before.
const onFault = 1

// Pin keeps the kernel from evicting the pages of the binary that this
// process has used, so that a box short of memory does not read its heartbeat
// code back from a busy disk. The heap is left alone, since Go cannot give locked
// memory back. Where RLIMIT_MEMLOCK forbids it, the process runs unpinned.
func Pin() {
	self, err := procfs.Self()
	if err != nil {
		return
	}
	binary, _ := os.Readlink("/proc/self/exe")
	mappings, _ := self.ProcMaps()
	for _, m := range mappings {
		if m.Pathname == binary && !m.Perms.Write {
			_, _, _ = unix.Syscall(unix.SYS_MLOCK2, m.StartAddr, m.EndAddr-m.StartAddr, onFault)
		}
	}
}

// slack is how late the kernel may end a plain sleep. The timers that matter
// are timerfds, to which it does not apply.
const slack = time.Millisecond

// Calm slows the Go runtime's own polling. Its monitor thread naps for 20 µs at
// a time whenever any goroutine runs, which takes more wake-ups than all of the
// agent's work. A binary built with cgo cannot do this, and runs without it.
func Calm() {
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(slack), 0)
}

const (
	// gcPercent halves the smallest heap, to 2 MiB, which an idle agent cycles through.
	gcPercent = 50
	warmBytes = 1 << 20
)

// Warm has the kernel back the next stretch of heap now, as it would anyway
// within minutes, so that an early failover does not fault it in page by page.
func Warm() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	stretch := make([]byte, warmBytes)
	for i := 0; i < len(stretch); i += os.Getpagesize() {
		stretch[i] = 1
	}
	runtime.GC()
}
