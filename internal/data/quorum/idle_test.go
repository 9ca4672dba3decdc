package quorum

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// BenchmarkIdle measures all members together, so one of them costs less. The bound is that of
// a whole agent.
func BenchmarkIdle(b *testing.B) {
	for name, down := range map[string][]string{"all up": nil, "one down": {"w"}, "no majority": {"b", "w"}} {
		b.Run(name, func(b *testing.B) {
			running(b).stop(down...)
			before := cpuTime(b)
			for b.Loop() {
				time.Sleep(5 * time.Second)
			}
			b.ReportMetric(100*float64(cpuTime(b)-before)/float64(b.Elapsed()), "%core")
			b.ReportMetric(5, "%core-bound")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage unix.Rusage
	lab.Must(b, unix.Getrusage(unix.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
