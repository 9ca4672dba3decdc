package monitor

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// A monitor opens probe sockets as it goes, in the namespace of its process.
// So the whole test process gets a network namespace of its own.
func TestMain(m *testing.M) {
	const inside = "MONITOR_TEST_ISOLATED"
	os.Exit(lab.Sandbox(func() int {
		if os.Getenv(inside) != "" {
			return m.Run()
		}
		cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), inside+"=1"), os.Stdout, os.Stderr
		ns, err := lab.NewNamespace()
		if err == nil {
			err = ns.Do(cmd.Run)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		return 0
	}))
}

// one returns the configuration of a group for each name, holding that link.
func one(names ...string) Config {
	var cfg Config
	for _, name := range names {
		cfg.Groups = append(cfg.Groups, Group{Name: name, Interfaces: []string{name}})
	}
	return cfg
}

// open returns a monitor of the namespace that hears no events, as it is not running.
func open(t testing.TB, ns *lab.Namespace, cfg Config) (m *Monitor) {
	t.Helper()
	lab.Must(t, ns.Do(func() (err error) { m, err = New(cfg); return err }))
	t.Cleanup(func() {
		select {
		case <-m.Ready(): // It was run after all.
		default:
			lab.Must(t, m.Run(t.Context())) // The context has ended by now.
		}
	})
	return m
}

// run runs the monitor until the test ends, and waits until it is ready.
func run(t testing.TB, m *Monitor) *Monitor {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- m.Run(ctx) }()
	t.Cleanup(func() { cancel(); lab.Must(t, <-done) })
	<-m.Ready()
	return m
}

// cabled returns a box whose links each lead to a port of the same name on far.
func cabled(t testing.TB, names ...string) (box, far *lab.Namespace) {
	t.Helper()
	box, far = lab.TestNamespace(t), lab.TestNamespace(t)
	for _, name := range names {
		lab.Must(t, box.Veth(name, far, name))
	}
	return box, far
}

func first(m *Monitor) GroupState { return m.Snapshot()[0] }

// awaitDetail waits until the first group is down for the reason, or up if there is none.
func awaitDetail(t testing.TB, m *Monitor, detail string) {
	t.Helper()
	lab.Must(t, lab.Wait(fmt.Sprintf("the detail %q", detail), func() error {
		if s := first(m); s.Detail != detail || s.Up != (detail == "") {
			return fmt.Errorf("the group is %+v", s)
		}
		return nil
	}))
}

func expect(t testing.TB, m *Monitor, up bool, downs uint64) {
	t.Helper()
	if s := first(m); s.Up != up || s.Downs != downs {
		t.Fatalf("the group is %+v, want up %v after %d downs", s, up, downs)
	}
}

// A transcript is a listener, or a log, that keeps what it hears.
type transcript struct {
	mu    sync.Mutex
	lines []string
}

func (r *transcript) add(line string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lines = append(r.lines, line)
}

func (r *transcript) read() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.lines)
}

func (r *transcript) InterfaceChanged(c InterfaceChange) {
	r.add(fmt.Sprintf("%s: %s -> %s", c.New.Name, c.Old.Status, c.New.Status))
}

func (r *transcript) GroupChanged(c GroupChange) {
	r.add(fmt.Sprintf("group: %v -> %v", c.Old.Up, c.New.Up))
}

func (r *transcript) Write(line []byte) (int, error) {
	r.add(string(line))
	return len(line), nil
}

func (r *transcript) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (r *transcript) await(t testing.TB, want ...string) {
	t.Helper()
	lab.Eventually(t, "the listener's calls", func() bool { return len(r.read()) >= len(want) })
	if got := r.read(); !slices.Equal(got, want) {
		t.Fatalf("heard %q, want %q", got, want)
	}
}

func (r *transcript) awaitMention(t testing.TB, words string) {
	t.Helper()
	lab.Eventually(t, "a mention of "+words, func() bool { return strings.Contains(strings.Join(r.read(), ""), words) })
}

// onGroup is a listener that hears group changes only.
type onGroup func(GroupChange)

func (onGroup) InterfaceChanged(InterfaceChange) {}
func (f onGroup) GroupChanged(c GroupChange)     { f(c) }
