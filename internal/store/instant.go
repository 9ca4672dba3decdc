package store

import (
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// An instant is a time that means something to a later process.
type instant struct {
	Boot   string        `json:"boot"`
	Uptime time.Duration `json:"uptime_ns"`
	Wall   time.Time     `json:"wall"`
}

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // without it, the wall clock decides
	return strings.TrimSpace(string(id))
})

func instantAt(t time.Time) instant {
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // every Linux that runs Go has it
	return instant{bootID(), time.Duration(uptime.Nano()) - time.Since(t), t.UTC()}
}

// longestAbsence keeps a wall clock that is far off from overflowing a sum.
const longestAbsence = 20 * 365 * 24 * time.Hour

// since returns how much time has passed. Only across a reboot does it need
// the wall clock, and then it is at least the time since that boot.
func (now instant) since(then instant) time.Duration {
	switch {
	case then.Wall.IsZero():
		return 0
	case now.Boot == "":
		return min(max(now.Wall.Sub(then.Wall), 0), longestAbsence)
	case now.Boot == then.Boot:
		return max(now.Uptime-then.Uptime, 0)
	}
	return min(max(now.Wall.Sub(then.Wall), now.Uptime), longestAbsence)
}
