package checks

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
)

func start(t *testing.T, cfg Config) *Runner {
	r := New(cfg)
	done := make(chan error, 1)
	go func() { done <- r.Run(t.Context()) }()
	t.Cleanup(func() { lab.Must(t, <-done) })
	<-r.Ready()
	return r
}

func TestKinds(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/broken", http.StatusFound)
		case "/broken":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "/stalls":
			if http.NewResponseController(w).Flush() == nil {
				<-r.Context().Done()
			}
		case "/hangs":
			<-r.Context().Done()
		}
	}))
	defer server.Close()
	host := server.Listener.Addr().String()
	gone := httptest.NewServer(nil)
	gone.Close()
	units := func(ctx context.Context, name string) (bool, error) {
		if name == "hung.service" {
			<-ctx.Done()
		}
		return name == "frr.service", ctx.Err()
	}
	const short = 50 * time.Millisecond
	for _, c := range []struct {
		check Check
		want  string // in the detail; empty if the check passes
	}{
		{Check{Command: []string{"true"}}, ""},
		{Check{Command: []string{"sh", "-c", "echo no routes; exit 3"}}, "exit status 3 (it printed: no routes)"},
		{Check{Command: []string{"/does/not/exist"}}, "check its path"},
		{Check{HTTP: server.URL}, ""},
		{Check{HTTP: server.URL + "/moved"}, ""},
		{Check{HTTP: "http://me:secret@" + host + "/broken?token=secret"}, "/broken: answered 503 Service Unavailable"},
		{Check{HTTP: server.URL + "/hangs", Timeout: short}, "timed out after 50ms"},
		{Check{HTTP: server.URL + "/stalls", Timeout: short}, "timed out after 50ms"},
		{Check{HTTP: gone.URL + "?token=secret"}, "connection refused"},
		{Check{TCP: host}, ""},
		{Check{TCP: gone.Listener.Addr().String()}, "connection refused"},
		{Check{Unit: "frr.service"}, ""},
		{Check{Unit: "dead\n.service"}, "the unit is not active"},
		{Check{Unit: "hung.service", Timeout: short}, "hung.service: timed out"},
		{Check{}, "nothing to check"},
	} {
		if c.check.Timeout == 0 {
			c.check.Timeout = lab.Patience
		}
		c.check.Interval, c.check.Fall, c.check.Rise = time.Hour, 3, 3
		got := start(t, Config{Checks: []Check{c.check}, UnitActive: units}).Snapshot()[0]
		if got.Passing != (c.want == "") || !strings.Contains(got.Detail, c.want) ||
			strings.Contains(got.Detail, "secret") || strings.Contains(got.Detail, "\n") {
			t.Errorf("%+v gave %+v, want %q", c.check, got, c.want)
		}
	}
}

func TestHungCommandIsEndedWithItsChildren(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pid")
	r := start(t, Config{Checks: []Check{{
		Name: "hung", Timeout: 200 * time.Millisecond, Interval: time.Millisecond,
		Command: []string{"sh", "-c", `trap "" TERM; sleep 60 & echo $! >> "$0"; wait`, file},
	}}})
	if s := r.Snapshot()[0]; s.Passing || !strings.Contains(s.Detail, "timed out") {
		t.Fatalf("%+v", s)
	}
	lab.Eventually(t, "the first child to die", func() bool {
		pids, _ := os.ReadFile(file)
		pid, _, written := strings.Cut(string(pids), "\n")
		stat, err := os.ReadFile("/proc/" + pid + "/stat")
		return written && (errors.Is(err, os.ErrNotExist) || strings.Contains(string(stat), ") Z "))
	})
}

// A service answers unit checks. It and the runner are on synctest's clock.
type service struct {
	dead, hung    atomic.Bool
	runs, running atomic.Int32
}

func (s *service) active(ctx context.Context, _ string) (bool, error) {
	s.runs.Add(1)
	defer s.running.Add(-1)
	if s.running.Add(1) > 1 {
		panic("two runs at once")
	}
	if s.hung.Load() {
		<-ctx.Done()
		time.Sleep(time.Millisecond) // Dying takes a moment.
	}
	return !s.dead.Load(), ctx.Err()
}

var routing = Check{Name: "routing", Unit: "frr.service", Interval: time.Second, Timeout: time.Second, Fall: 3, Rise: 2}

func expectAfter(t *testing.T, r *Runner, seconds int, passing bool) {
	t.Helper()
	time.Sleep(time.Duration(seconds) * time.Second)
	synctest.Wait()
	if s := r.Snapshot()[0]; s.Passing != passing || (len(r.Problems()) == 0) != passing {
		t.Fatalf("%+v, %q; want passing %v", s, r.Problems(), passing)
	}
}

func TestFallAndRise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s service
		var log strings.Builder
		var changes atomic.Int32
		r := start(t, Config{
			Checks: []Check{routing}, UnitActive: s.active,
			Logger: slog.New(slog.NewTextHandler(&log, nil)), OnChange: func() { changes.Add(1) },
		})
		s.dead.Store(true)
		expectAfter(t, r, 2, true)
		expectAfter(t, r, 1, false)
		expectAfter(t, r, 10, false)
		s.dead.Store(false)
		expectAfter(t, r, 1, false)
		expectAfter(t, r, 1, true)
		lines := strings.Split(strings.TrimSpace(log.String()), "\n")
		if len(lines) != 2 || changes.Load() != 3 ||
			!strings.Contains(lines[0], `"Check routing fails: frr.service: the unit is not active." event=check`) ||
			!strings.Contains(lines[1], "Check routing passes again.") {
			t.Errorf("%d changes, and the log %q", changes.Load(), lines)
		}
	})
}

func TestActiveOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s service
		s.dead.Store(true)
		check := routing
		check.ActiveOnly = true
		r := start(t, Config{Checks: []Check{check}, UnitActive: s.active})
		for range 2 {
			before := s.runs.Load()
			expectAfter(t, r, 10, true)
			if s.runs.Load() != before || r.Snapshot()[0].Running {
				t.Fatal("the check runs on a standby")
			}
			r.SetActive(true)
			r.Verify(t.Context())
			expectAfter(t, r, 1, true)
			r.SetActive(true)
			expectAfter(t, r, 1, false)
			r.SetActive(false)
		}

		s.hung.Store(true)
		for range 10 {
			r.SetActive(true)
			synctest.Wait()
			r.SetActive(false)
		}
		expectAfter(t, r, 1, true)
		if n := s.running.Load(); n != 0 {
			t.Errorf("%d runs outlive the role", n)
		}
	})
}

func TestVerify(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s service
		r := start(t, Config{Checks: []Check{routing}, UnitActive: s.active})
		verify := func(passing bool, runs int32, took time.Duration) {
			t.Helper()
			began, before := time.Now(), s.runs.Load()
			r.Verify(t.Context())
			if r.Snapshot()[0].Passing != passing || s.runs.Load()-before != runs || time.Since(began) > took {
				t.Fatalf("%+v after %d runs and %v", r.Snapshot(), s.runs.Load()-before, time.Since(began))
			}
		}
		verify(true, 1, 0)
		s.dead.Store(true)
		verify(false, 1, 0)
		verify(false, 0, 0)

		s.dead.Store(false)
		expectAfter(t, r, 2, true)
		s.hung.Store(true)
		expectAfter(t, r, 1, true) // A run has begun, and hangs.
		began := time.Now()
		r.Verify(t.Context())
		if r.Snapshot()[0].Passing || time.Since(began) >= 2*routing.Timeout {
			t.Fatalf("%+v after %v", r.Snapshot(), time.Since(began))
		}
	})
}

func TestReconfigure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s service
		s.dead.Store(true)
		r := start(t, Config{UnitActive: s.active})
		r.Reconfigure([]Check{routing})
		expectAfter(t, r, 1, true)
		r.Reconfigure([]Check{routing}) // The count goes on.
		expectAfter(t, r, 1, false)

		slower := routing
		slower.Interval = time.Minute
		r.Reconfigure([]Check{slower})
		expectAfter(t, r, 0, false)
		s.dead.Store(false)
		expectAfter(t, r, 119, false)
		expectAfter(t, r, 1, true)

		r.Reconfigure(nil)
		before := s.runs.Load()
		time.Sleep(time.Hour)
		if len(r.Snapshot()) != 0 || s.runs.Load() != before {
			t.Error("a removed check lives on")
		}
	})
}

func TestVerdictChangesAfterEnoughInARow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		needed := map[bool]int{false: rapid.IntRange(1, 4).Draw(t, "fall"), true: rapid.IntRange(1, 4).Draw(t, "rise")}
		results := rapid.SliceOfN(rapid.Bool(), 1, 30).Draw(t, "results")
		v, want := unsettled, results[0]
		for i, passed := range results {
			failure := ""
			if !passed {
				failure = fmt.Sprint("failure ", i)
			}
			v = v.after(failure, needed[passed])
			if from := i + 1 - needed[passed]; from >= 0 && !slices.Contains(results[from:i+1], !passed) {
				want = passed
			}
			if v.passing != want || (v.detail == "") != want {
				t.Fatalf("result %d: %+v, want passing %v", i, v, want)
			}
		}
	})
}
