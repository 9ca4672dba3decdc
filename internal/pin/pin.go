// Package pin keeps the running program in memory.
package pin

import (
	"os"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// onFault is MLOCK_ONFAULT: a page is locked once it is used, and not read before.
const onFault = 1

// Program keeps the kernel from evicting the pages of the binary that this
// process has used, so that a box short of memory does not read its heartbeat
// code back from a busy disk. The heap is left alone, since Go cannot give locked
// memory back. Where RLIMIT_MEMLOCK forbids it, the process runs unpinned.
func Program() {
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
