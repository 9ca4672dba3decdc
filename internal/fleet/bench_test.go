package fleet_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet"
)

// serverVariable makes the test binary a supervisor, with the value as its setup.
const serverVariable = "FLEET_BENCH_SERVER"

type setup struct {
	Self, Dir string
	Key       [32]byte
	Port      uint16
	Members   []config.Member
}

// usage is a supervisor's answer to each View that it reads from its input.
type usage struct {
	CPU          time.Duration
	KiB, PeakKiB int
	Heard        int
}

func TestMain(m *testing.M) {
	if encoded := os.Getenv(serverVariable); encoded == "" {
		m.Run()
	} else if err := serveBenchmark(encoded); err != nil {
		log.Fatal(err)
	}
}

func serveBenchmark(encoded string) error {
	var s setup
	if err := json.Unmarshal([]byte(encoded), &s); err != nil {
		return err
	}
	cfg := (&cluster{key: keys.Key(s.Key), port: s.Port, members: s.Members}).config(s.Self, s.Dir)
	var err error
	if cfg.Store, err = documents.Open(s.Dir); err != nil {
		return err
	}
	server, err := fleet.Listen(cfg)
	if err != nil {
		return err
	}
	go func() { _ = server.Run(context.Background()) }()
	for in := json.NewDecoder(os.Stdin); ; {
		var view fleet.View
		if in.Decode(&view) != nil {
			return nil
		}
		view.Data = cfg.Store.Summary()
		server.SetView(view)
		var used syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &used); err != nil {
			return err
		}
		status, err := os.ReadFile("/proc/self/status")
		if err != nil {
			return err
		}
		kib := func(field string) int {
			n, _ := strconv.Atoi(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]))
			return n
		}
		heard, _, _ := server.Reach()
		if err := json.NewEncoder(os.Stdout).Encode(usage{time.Duration(used.Utime.Nano() + used.Stime.Nano()), kib("VmRSS"), kib("VmHWM"), heard}); err != nil {
			return err
		}
	}
}

// process is a supervisor in a process of its own, which ends with its input.
type process struct {
	b   *testing.B
	in  io.WriteCloser
	out *json.Decoder
}

func (c *cluster) process(b *testing.B, name string) process {
	encoded, err := json.Marshal(setup{name, b.TempDir(), c.key, c.port, c.members})
	must(b, err)
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), serverVariable+"="+string(encoded)), os.Stderr
	in, err := cmd.StdinPipe()
	must(b, err)
	out, err := cmd.StdoutPipe()
	must(b, err)
	must(b, cmd.Start())
	b.Cleanup(func() { must(b, in.Close()); must(b, cmd.Wait()) })
	return process{b, in, json.NewDecoder(bufio.NewReader(out))}
}

func (p process) tell(view fleet.View) (u usage) {
	must(p.b, json.NewEncoder(p.in).Encode(view))
	must(p.b, p.out.Decode(&u))
	return u
}

// BenchmarkFollowers runs real followers, all in this process, against two
// supervisors in theirs. Each iteration is a handover and three seconds of
// calm. It reports the time until the last follower knows the new active; that
// active's share of a core in the calm; and what its resident memory has grown
// by since it had no nodes, at the end and at the peak.
func BenchmarkFollowers(b *testing.B) {
	for _, size := range []int{100, 1000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) { benchmarkFollowers(b, size) })
	}
}

func benchmarkFollowers(b *testing.B, size int) {
	const calm = 3 * time.Second
	c := newCluster(b)
	names, view := []string{"b", "a"}, fleet.View{Active: "a", Epoch: 1}
	supervisors := map[string]process{"a": c.process(b, "a"), "b": c.process(b, "b")}
	empty := map[string]usage{"a": supervisors["a"].tell(view), "b": supervisors["b"].tell(view)}

	// Real nodes have a disk each. Here their syncs would queue for one.
	memory, err := os.MkdirTemp("/dev/shm", "regent-fleet-")
	must(b, err)
	b.Cleanup(func() { must(b, os.RemoveAll(memory)) })

	var learned atomic.Int64
	allKnow := make(chan time.Time, 1)
	nodes := make([]*node, size)
	for i := range nodes {
		name := fmt.Sprintf("node-%04d", i)
		must(b, os.Mkdir(filepath.Join(memory, name), 0o700))
		nodes[i] = c.nodeIn(name, filepath.Join(memory, name), func() {
			if learned.Add(1)%int64(size) == 0 {
				allKnow <- time.Now()
			}
		})
	}
	settle := func() {
		for _, n := range nodes {
			await(b, "live nodes on a follower's roster", size, func() int { return n.Status().Nodes.Alive })
		}
		for _, s := range supervisors {
			await(b, "heard", size, func() int { return s.tell(view).Heard })
		}
	}
	<-allKnow
	settle()

	var times []time.Duration
	var cpu, elapsed time.Duration
	var last usage
	for b.Loop() {
		old := view.Active
		view = fleet.View{Active: names[(view.Epoch+1)%2], Epoch: view.Epoch + 1}
		began := time.Now()
		supervisors[view.Active].tell(view)
		supervisors[old].tell(view)
		times = append(times, (<-allKnow).Sub(began))
		settle()

		before, began := supervisors[view.Active].tell(view), time.Now()
		time.Sleep(calm)
		last = supervisors[view.Active].tell(view)
		cpu, elapsed = cpu+last.CPU-before.CPU, elapsed+time.Since(began)
	}
	slices.Sort(times)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "ms-until-all-know")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "ms-worst")
	b.ReportMetric(100*cpu.Seconds()/elapsed.Seconds(), "%core")
	b.ReportMetric(float64(last.KiB-empty[view.Active].KiB)/1024, "MiB")
	b.ReportMetric(float64(last.PeakKiB-empty[view.Active].KiB)/1024, "MiB-peak")
}
