package systemd_test

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/systemd"
)

// listen stands where systemd would, and returns a function that gives
// everything received since its last call.
func listen(t *testing.T) (received func() string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "notify")
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Close(fd) })
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err != nil {
		t.Fatal(err)
	}
	t.Setenv("NOTIFY_SOCKET", path)
	return func() string {
		var all strings.Builder
		buf := make([]byte, 4096)
		for {
			n, err := unix.Read(fd, buf)
			if err != nil {
				return all.String()
			}
			all.Write(buf[:n])
		}
	}
}

func TestNotifierReportsStatesAndStatus(t *testing.T) {
	received := listen(t)
	n := systemd.NewNotifier()
	n.Status("standby; veto x\nMAINPID=1")
	n.Status("standby; veto x\nMAINPID=1")
	n.Ready()
	n.Alive()
	n.Stopping()
	if got, want := received(), "STATUS=standby; veto x\\nMAINPID=1\nREADY=1\nSTOPPING=1\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	n.Reloading()
	if got := received(); !strings.HasPrefix(got, "RELOADING=1\nMONOTONIC_USEC=") {
		t.Errorf("got %q", got)
	}
	n.Status(strings.Repeat("é", 5000))
	if got := received(); !strings.HasSuffix(got, "é...\n") {
		t.Errorf("a long status was not cut: %d bytes", len(got))
	}
}

func TestAliveThrottlesItself(t *testing.T) {
	received := listen(t)
	t.Setenv("WATCHDOG_USEC", "4000000")
	synctest.Test(t, func(t *testing.T) {
		n := systemd.NewNotifier()
		for range 80 {
			n.Alive()
			time.Sleep(50 * time.Millisecond)
		}
		if got := strings.Count(received(), "WATCHDOG=1"); got != 4 {
			t.Errorf("%d pings in one watchdog period, want 4", got)
		}
	})
}

func TestReadySurvivesAFullQueue(t *testing.T) {
	received := listen(t)
	n := systemd.NewNotifier()
	for i := range 5000 {
		n.Status(strconv.Itoa(i))
	}
	n.Ready()
	if strings.Contains(received(), "READY=1") {
		t.Fatal("the queue never filled")
	}
	n.Alive()
	if got, want := received(), "READY=1\nSTATUS=4999\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNotifyVariablesAreKeptForARestartOnly(t *testing.T) {
	variables := map[string]string{"NOTIFY_SOCKET": "/nowhere", "WATCHDOG_USEC": "5000000", "WATCHDOG_PID": "1"}
	for name, value := range variables {
		t.Setenv(name, value)
	}
	n := systemd.NewNotifier()
	for name, value := range variables {
		if _, set := os.LookupEnv(name); set {
			t.Errorf("a hook would inherit %s", name)
		}
		if !slices.Contains(n.Environ(), name+"="+value) {
			t.Errorf("a restart would lose %s", name)
		}
	}
}
