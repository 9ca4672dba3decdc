package watchdog

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// model stands in for a driver, which takes a kernel module. make test-vm has a real one.
type model struct {
	noWayOut bool
	running  atomic.Bool
	feeds    atomic.Int32
}

func (m *model) timeout() time.Duration { return 20 * time.Millisecond }
func (m *model) feed() error            { m.feeds.Add(1); return nil }
func (m *model) Close() error           { return nil }

func (m *model) stop() error {
	if m.noWayOut {
		return ErrNoWayOut
	}
	m.running.Store(false)
	return nil
}

func (m *model) expectFeeding(t *testing.T) {
	t.Helper()
	before := m.feeds.Load()
	lab.Eventually(t, "feeding", func() bool { return m.feeds.Load() > before+2 })
}

func armed(t *testing.T, m *model) *Watchdog {
	t.Helper()
	w := newWatchdog(slog.New(slog.DiscardHandler))
	w.open = func(string) (device, error) { m.running.Store(true); return m, nil }
	w.closed.Go(w.serve)
	w.Hold(time.Now().Add(time.Hour))
	w.Arm("model")
	m.expectFeeding(t)
	return w
}

func awaitProblem(t *testing.T, w *Watchdog, part string) {
	t.Helper()
	lab.Eventually(t, "a problem with "+part, func() bool { return strings.Contains(strings.Join(w.Problems(), ""), part) })
}

func TestReleaseIsCoveredUntilItsBound(t *testing.T) {
	var m model
	w := armed(t, &m)
	defer w.Close()
	w.Hold(time.Now())
	w.Cover(time.Time{})
	m.expectFeeding(t)

	w.Cover(time.Now())
	w.Hold(time.Now().Add(time.Hour))
	awaitProblem(t, w, "stop_within")
	feeds := m.feeds.Load()
	lab.Consistently(t, 100*time.Millisecond, "no feeding", func() bool { return m.feeds.Load() == feeds && m.running.Load() })
	w.Disarm()
	lab.Eventually(t, "the timer to stop", func() bool { return !m.running.Load() && w.Problems() == nil })
}

func TestCloseStopsOnlyADisarmedTimer(t *testing.T) {
	var held, released model
	armed(t, &held).Close()
	w := armed(t, &released)
	w.Disarm()
	w.Close()
	if !held.running.Load() || released.running.Load() {
		t.Errorf("running: armed %v, disarmed %v", held.running.Load(), released.running.Load())
	}
}

func TestNoWayOutIsFedAfterARelease(t *testing.T) {
	m := model{noWayOut: true}
	w := armed(t, &m)
	defer w.Close()
	w.Hold(time.Now())
	w.Disarm()
	m.expectFeeding(t)
}

func TestWhatIsNoWatchdogIsAProblem(t *testing.T) {
	notes := filepath.Join(t.TempDir(), "notes")
	lab.Must(t, os.WriteFile(notes, []byte("notes"), 0o600))
	for path, want := range map[string]string{os.DevNull: "not a watchdog", notes: "not a device", notes + "-absent": "softdog"} {
		w := New(path, slog.New(slog.DiscardHandler))
		w.Arm(path)
		awaitProblem(t, w, want)
		w.Close()
		if said, mend := Inspect(path); !strings.Contains(said+mend, want) || Stop(path) == nil {
			t.Errorf("%s: Inspect said %q, or Stop succeeded", path, said)
		}
	}
	if content, err := os.ReadFile(notes); err != nil || string(content) != "notes" {
		t.Errorf("the file now holds %q (%v)", content, err)
	}
}
