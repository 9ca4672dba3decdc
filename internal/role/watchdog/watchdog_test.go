package watchdog

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// terminal is a character device whose input a test can read.
type terminal struct {
	path  string
	input *os.File
}

func newTerminal(t *testing.T) terminal {
	t.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	lab.Must(t, err)
	lab.Must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	lab.Must(t, err)
	d := terminal{path: "/dev/pts/" + strconv.Itoa(number), input: os.NewFile(uintptr(fd), "terminal")}
	// Kept open so that the terminal does not hang up between uses.
	held, err := os.OpenFile(d.path, os.O_WRONLY|unix.O_NOCTTY, 0)
	lab.Must(t, err)
	t.Cleanup(func() {
		lab.Must(t, held.Close())
		lab.Must(t, d.input.Close())
	})
	return d
}

func (d terminal) expect(t *testing.T, want byte) {
	t.Helper()
	lab.Must(t, d.input.SetReadDeadline(time.Now().Add(lab.Patience)))
	var got [1]byte
	_, err := io.ReadFull(d.input, got[:])
	lab.Must(t, err)
	if got[0] != want {
		t.Fatalf("the device got %q, want %q", got[0], want)
	}
}

func TestArmFeedAndMagicClose(t *testing.T) {
	first, second := newTerminal(t), newTerminal(t)
	w := New(slog.New(slog.DiscardHandler))
	w.Arm(first.path)
	first.expect(t, keepAlive)
	w.Feed()
	first.expect(t, keepAlive)
	w.Disarm()
	first.expect(t, magicClose)

	w.Feed() // Feeding does not arm.
	w.Arm(second.path)
	second.expect(t, keepAlive)
	w.Close()
	second.expect(t, magicClose)

	lab.Must(t, Stop(first.path))
	first.expect(t, magicClose)
}

func TestMissingDeviceIsAProblemUntilItAppears(t *testing.T) {
	path := filepath.Join(t.TempDir(), "watchdog")
	w := New(slog.New(slog.DiscardHandler))
	defer w.Close()
	w.Arm(path)
	lab.Eventually(t, "the problem", func() bool { return strings.Contains(strings.Join(w.Problems(), ""), "softdog") })
	device := newTerminal(t)
	lab.Must(t, os.Symlink(device.path, path))
	lab.Eventually(t, "the problem to go", func() bool { w.Feed(); return len(w.Problems()) == 0 })
	device.expect(t, keepAlive)
}

func TestOrdinaryFileIsNotWritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	lab.Must(t, os.WriteFile(path, []byte("notes"), 0o600))
	if err := Stop(path); err == nil || !strings.Contains(err.Error(), "not a device") {
		t.Errorf("error = %v", err)
	}
	if content, err := os.ReadFile(path); err != nil || string(content) != "notes" {
		t.Errorf("the file now holds %q (%v)", content, err)
	}
}
