// Package realtime sets a process up for waking often and answering fast.
package realtime

import (
	"os"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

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
