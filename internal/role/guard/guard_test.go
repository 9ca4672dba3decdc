package guard

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/testing/lab"
)

// The guard's work on addresses, and the death of a real agent, are tested
// with the role. Here the test process is the agent.
func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == "guard" {
		os.Exit(Main())
	}
	lab.Main(m)
}

var quiet = logging.Config{Level: slog.LevelError + 1, Format: logging.Text}

// armed starts a guard whose on_standby runs script in the returned directory.
func armed(t *testing.T, script string) (*Guard, string) {
	t.Helper()
	t.Parallel()
	dir := t.TempDir()
	orders := Orders{Plan: resource.Plan{OnStandby: []string{"/bin/sh", "-c", `cd "$0"; ` + script, dir}, HookTimeout: lab.Patience}, StateDir: dir, Log: quiet}
	g, err := Start(Config{Orders: orders, Logger: slog.New(slog.DiscardHandler)})
	lab.Must(t, err)
	t.Cleanup(func() { lab.Must(t, g.Close()) })
	g.Hold(time.Now().Add(time.Hour))
	lab.Must(t, g.Arm())
	return g, dir
}

func exists(dir, name string) func() bool {
	return func() bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err == nil
	}
}

func (g *Guard) pid() int { return int(g.page.serving.Load()) }

func TestShortenedDeadlineTripsUntilReset(t *testing.T) {
	g, dir := armed(t, "touch demoted")
	g.Hold(time.Now().Add(20 * time.Millisecond))
	lab.Eventually(t, "the guard to act by itself", exists(dir, "demoted"))
	if g.Hold(time.Now().Add(time.Hour)) || g.Armed() || !errors.Is(g.Arm(), ErrTripped) || !errors.Is(g.Disarm(), ErrTripped) {
		t.Fatal("the agent got past a tripped guard")
	}
	if left, err := g.Reset(t.Context()); len(left) > 0 || err != nil {
		t.Fatalf("Reset = %v, %v", left, err)
	}
	lab.Must(t, g.Arm())
	if !g.Armed() {
		t.Error("the guard is not armed again")
	}
}

func TestDeadlineCountsIfTheAgentStallsBeforeMovingTheBell(t *testing.T) {
	g, dir := armed(t, "touch demoted")
	deadline := time.Now().Add(300 * time.Millisecond)
	g.page.word.Store(int64(monotonic(deadline)))
	g.process.wakeAt(monotonic(time.Now())) // as for the deadline before
	lab.Eventually(t, "the guard to act by itself", exists(dir, "demoted"))
	if time.Now().Before(deadline) {
		t.Error("the guard tripped at the bell")
	}
}

func TestMissedDeadlineCountsEvenIfTheGuardSleptToo(t *testing.T) {
	g, dir := armed(t, "touch demoted")
	lab.Must(t, unix.Kill(g.pid(), unix.SIGSTOP))
	g.Hold(time.Now())
	held := g.Hold(time.Now().Add(time.Hour))
	lab.Must(t, unix.Kill(g.pid(), unix.SIGCONT))
	if held {
		t.Error("a deadline that had passed was moved")
	}
	lab.Eventually(t, "the demotion", exists(dir, "demoted"))
}

func TestArmNeedsADeadlineAhead(t *testing.T) {
	g, _ := armed(t, "")
	lab.Must(t, g.Disarm())
	for _, until := range []time.Time{{}, time.Now()} {
		if !g.Hold(until) || g.Arm() == nil || g.Tripped() {
			t.Errorf("deadline %v: a disarmed guard armed or tripped", until)
		}
	}
}

func TestLingeringGuardHasNoDeadline(t *testing.T) {
	g, _ := armed(t, "")
	g.Linger(time.Now(), time.Time{})
	if !g.Hold(time.Now()) || g.Armed() {
		t.Error("a lingering guard still has a deadline")
	}
	g.Hold(time.Now().Add(time.Hour))
	lab.Must(t, g.Arm())
	if g.Release(); !g.Armed() {
		t.Error("the end of the last term disarmed the next")
	}
}

func TestFailedDemotionIsReported(t *testing.T) {
	g, _ := armed(t, "exit 1")
	g.Hold(time.Now())
	if left, err := g.Reset(t.Context()); err != nil || len(left) != 1 || left[0].Name != resource.Hooks {
		t.Errorf("Reset = %v, %v", left, err)
	}
}

func TestHookCaughtByTheServiceManagersSignalRunsAgain(t *testing.T) {
	g, dir := armed(t, "[ -e once ] || { touch once; kill -TERM $$; }; touch demoted")
	g.Hold(time.Now())
	if _, err := g.Reset(t.Context()); err != nil || !exists(dir, "demoted")() {
		t.Errorf("error = %v, demoted = %v", err, exists(dir, "demoted")())
	}
}

func TestSuccessorFinishesAKilledGuardsDemotion(t *testing.T) {
	g, dir := armed(t, "[ -e once ] || { touch once; sleep 600; }; touch demoted")
	g.Hold(time.Now())
	lab.Eventually(t, "on_standby", exists(dir, "once"))
	lab.Must(t, unix.Kill(g.pid(), unix.SIGKILL))
	if left, err := g.Reset(t.Context()); len(left) > 0 || err != nil || !exists(dir, "demoted")() {
		t.Errorf("Reset = %v, %v; demoted = %v", left, err, exists(dir, "demoted")())
	}
	lab.Eventually(t, "no problem", func() bool { return len(g.Problems()) == 0 })
}

func TestFrozenGuardIsReplaced(t *testing.T) {
	g, _ := armed(t, "")
	frozen := g.pid()
	lab.Must(t, unix.Kill(frozen, unix.SIGSTOP))
	g.Hold(time.Now())
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := g.Reset(ended); !errors.Is(err, context.Canceled) {
		t.Fatalf("error = %v, want a cancellation", err)
	}
	if left, err := g.Reset(t.Context()); !errors.Is(err, ErrStuck) {
		t.Fatalf("Reset = %v, %v; want the demotion handed back", left, err)
	}
	lab.Eventually(t, "a new guard", func() bool { return g.pid() != 0 && g.pid() != frozen })
}

func TestLockIsHeldWhileAGuardLives(t *testing.T) {
	_, dir := armed(t, "")
	var extended time.Duration
	defer func() {
		if extended <= 0 {
			t.Error("the wait was not reported")
		}
	}()
	if _, err := acquireLock(dir, time.Second, func(by time.Duration) { extended = by }, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), lockName) {
		t.Errorf("error = %v", err)
	}
}

func TestOrdersArriveWhole(t *testing.T) {
	p, memory, err := newPage()
	lab.Must(t, err)
	lab.Must(t, memory.Close())
	want := Orders{
		Epoch: 7, Log: quiet, Plan: resource.Plan{
			Node: "a", OnStandby: []string{"/opt/caf\xe9"}, HookTimeout: time.Second, Units: []string{"frr.service"},
			Addresses: []address.Virtual{{Prefix: netip.MustParsePrefix("192.0.2.100/24"), Interface: "eth0"}},
		},
		Farewell: Farewell{Clean: []byte{0, 1}, To: []netip.AddrPort{netip.MustParseAddrPort("[fe80::2%eth0]:7577")}},
	}
	lab.Must(t, p.orders.write(want))
	if p.orders.write(Orders{StateDir: strings.Repeat("a", ordersLimit)}) == nil {
		t.Error("orders over the limit were accepted")
	}
	if got, err := p.orders.read(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("orders = %+v, %v; want %+v", got, err, want)
	}
}

func TestStartedByHand(t *testing.T) {
	output, err := exec.Command("/proc/self/exe", "guard").CombinedOutput()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != exitUsage || !strings.Contains(string(output), "regent run") {
		t.Errorf("%v: %s", err, output)
	}
}
