package realtime

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// onFault is MLOCK_ONFAULT: a page is locked once it is used, and not read before.
const onFault = 1

// Pin keeps the kernel from evicting the pages of the binary that this process
// uses from now on, so that a box short of memory does not read its heartbeat
// code back from a busy disk. Those used so far, mostly by packages as they set
// themselves up, are let go first. The heap is left alone, since Go cannot give
// locked memory back. Where RLIMIT_MEMLOCK forbids it, the process runs unpinned.
func Pin() {
	binary, _ := os.Readlink("/proc/self/exe")
	smaps, _ := os.ReadFile("/proc/self/smaps") // Without either, nothing is found.
	for _, m := range readOnlyMappings(string(smaps), binary) {
		if m.pristine {
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, m.start, m.end-m.start, unix.MADV_DONTNEED)
		}
		_, _, _ = unix.Syscall(unix.SYS_MLOCK2, m.start, m.end-m.start, onFault)
	}
}

// A mapping is a part of a file in memory.
type mapping struct {
	start, end uintptr
	// pristine says that every page is as in the file. A loader or a debugger may
	// have changed some, and those would be lost if they were let go.
	pristine bool
}

// readOnlyMappings finds a file's in the text of /proc/PID/smaps.
func readOnlyMappings(smaps, path string) (found []mapping) {
	var within bool // one of them
	for line := range strings.Lines(smaps) {
		name, rest, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		switch {
		case !strings.HasSuffix(name, ":"):
			var m mapping
			if within = path != "" && strings.HasPrefix(rest, "r-") && strings.HasSuffix(rest, " "+path); within {
				_, err := fmt.Sscanf(name, "%x-%x", &m.start, &m.end)
				within = err == nil
			}
			if within {
				m.pristine = true
				found = append(found, m)
			}
		case within && (name == "Anonymous:" || name == "Swap:") && strings.TrimSpace(rest) != "0 kB":
			found[len(found)-1].pristine = false
		}
	}
	return found
}
