package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

const (
	// samples is how many writes one iteration times.
	samples  = 300
	kibibyte = 1 << 10
	mebibyte = 1 << 20
)

// medians times the steps in turn, so that all meet the same noise, in microseconds.
func medians(b *testing.B, steps ...func()) (micros []float64) {
	times := make([][]time.Duration, len(steps))
	for b.Loop() {
		for range samples {
			for i, step := range steps {
				start := time.Now()
				step()
				times[i] = append(times[i], time.Since(start))
			}
		}
	}
	for _, took := range times {
		slices.Sort(took)
		micros = append(micros, float64(took[len(took)/2])/float64(time.Microsecond))
	}
	b.ReportMetric(0, "ns/op")
	return micros
}

func replicatedWrite(c *cluster) func() {
	value := strings.Repeat("x", kibibyte)
	return func() { c.expectCopies(c.put("a", "0", value), 2) }
}

// filled returns a pair in which only a runs, with so many documents of one size.
func filled(b *testing.B, count, size int) *cluster {
	c := newCluster(b, "a", "b")
	c.start("a")
	c.appoint("a", 1, "a")
	value := strings.Repeat("x", size)
	for i := range count {
		write(b, c.up["a"].store, fmt.Sprint(i), value)
	}
	return c
}

func filledQuorum(b *testing.B) *cluster {
	c := newQuorum(b)
	c.start("a", "w")
	c.appoint("a", 1, "a", "w")
	for i := range documents.MaxTotalBytes / mebibyte {
		c.put("a", fmt.Sprint(i), strings.Repeat("x", mebibyte))
	}
	return c
}

func (c *cluster) addStandby() {
	c.start("b")
	c.appoint("a", 1, "b")
	lab.Eventually(c.t, "b to catch up", func() bool { return c.up["b"].Summary() == c.up["a"].Summary() })
}

// BenchmarkWrite compares a write of 1 KiB to both disks with three synced appends and a TCP round trip.
func BenchmarkWrite(b *testing.B) {
	file, err := os.Create(filepath.Join(b.TempDir(), "plain"))
	lab.Must(b, err)
	defer func() { lab.Must(b, file.Close()) }()
	block := make([]byte, kibibyte)
	fsync := func() {
		_, err := file.Write(block)
		lab.Must(b, err)
		lab.Must(b, file.Sync())
	}
	conn := echo(b)
	roundTrip := func() {
		_, err := conn.Write(block)
		lab.Must(b, err)
		_, err = io.ReadFull(conn, block)
		lab.Must(b, err)
	}
	m := medians(b, replicatedWrite(pair(b)), fsync, roundTrip)
	b.ReportMetric(m[0], "µs")
	b.ReportMetric(3*m[1]+m[2], "µs-bound")
	b.ReportMetric(m[1], "µs/fsync")
}

func echo(b *testing.B) net.Conn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	lab.Must(b, err)
	near, err := net.Dial("tcp", listener.Addr().String())
	lab.Must(b, err)
	far, err := listener.Accept()
	lab.Must(b, err)
	go func() { _, _ = io.Copy(far, far) }() // It ends with the connection.
	b.Cleanup(func() { lab.Must(b, errors.Join(near.Close(), far.Close(), listener.Close())) })
	return near
}

// BenchmarkFullTransfer reports the worst time and the worst growth of the heap, of all
// members together, while an empty standby gets 64 MiB.
func BenchmarkFullTransfer(b *testing.B) {
	for name, fill := range map[string]func(*testing.B) *cluster{
		"large documents": func(b *testing.B) *cluster { return filled(b, 64, mebibyte) },
		"small documents": func(b *testing.B) *cluster { return filled(b, 8192, 8*kibibyte) },
		"quorum":          filledQuorum,
	} {
		b.Run(name, func(b *testing.B) {
			c := fill(b)
			var slowest time.Duration
			var most uint64
			for b.Loop() {
				runtime.GC()
				base, start := heapInUse(), time.Now()
				stop := testbed.Start(b, func(ctx context.Context) error {
					for ticks := time.Tick(2 * time.Millisecond); ctx.Err() == nil; <-ticks {
						most = max(most, max(heapInUse(), base)-base)
					}
					return nil
				})
				c.addStandby()
				slowest = max(slowest, time.Since(start))
				if c.raft {
					lab.Must(b, lab.Wait("b to get the log", func() error { return c.up["b"].group.Barrier(b.Context()) }))
				}
				stop()
				c.stop("b")
				c.wipe("b", "documents", "raft")
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(slowest.Seconds(), "s")
			b.ReportMetric(3, "s-bound")
			b.ReportMetric(float64(most)/mebibyte, "MiB")
			b.ReportMetric(2*documents.MaxTotalBytes/mebibyte, "MiB-bound")
		})
	}
}

func heapInUse() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapInuse
}

// BenchmarkGrowth compares a watched write among 10,000 documents with one among 1,000, which
// is its bound but for noise.
func BenchmarkGrowth(b *testing.B) {
	var writes []func()
	for _, count := range []int{documents.MaxDocuments, documents.MaxDocuments / 10} {
		c := filled(b, count, kibibyte)
		c.addStandby()
		active := c.up["a"]
		testbed.Start(b, func(ctx context.Context) error {
			_ = active.store.Watch(ctx, func(documents.Version) error { return nil }, func(documents.Event) error { return nil }) // It ends with ctx.
			return nil
		})
		writes = append(writes, replicatedWrite(c))
	}
	m := medians(b, writes...)
	b.ReportMetric(m[0], "µs@10000")
	b.ReportMetric(m[1], "µs@1000")
	b.ReportMetric(m[0]/m[1], "ratio")
}
