package systemd

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/text"
)

const (
	// pingsPerTimeout lets three pings in a row be late or lost before the
	// watchdog fires.
	pingsPerTimeout = 4
	// maxStatus keeps a notification well under the 4096 bytes above which
	// systemd discards it, together with any READY=1 in it.
	maxStatus = 1024
)

// A Notifier tells systemd how the service is doing. No method blocks: what
// systemd has no room for is sent with the next call, so call [Notifier.Alive]
// regularly even without a watchdog. Outside systemd the methods do nothing.
// A Notifier is safe for concurrent use.
type Notifier struct {
	socket    string
	inherited []string      // the notify variables, as NAME=value
	pingEvery time.Duration // 0 without a watchdog

	mu           sync.Mutex
	unsentState  string
	status       string
	statusUnsent bool
	lastPing     time.Time
}

// NewNotifier takes the notify variables out of the environment, so that no
// child process can speak for the service. Call it once, before starting any.
func NewNotifier() *Notifier {
	n := &Notifier{socket: os.Getenv("NOTIFY_SOCKET")}
	if timeout, err := daemon.SdWatchdogEnabled(false); err == nil {
		n.pingEvery = timeout / pingsPerTimeout
	}
	for _, name := range []string{"NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID"} {
		if value, set := os.LookupEnv(name); set {
			n.inherited = append(n.inherited, name+"="+value)
			_ = os.Unsetenv(name) // cannot fail on Linux
		}
	}
	return n
}

// Environ returns the whole environment with the notify variables put back,
// for a process that replaces itself with a new binary.
func (n *Notifier) Environ() []string {
	return append(os.Environ(), n.inherited...)
}

// Ready reports that a start, a reload or a restart in place is complete.
func (n *Notifier) Ready() { n.setState(daemon.SdNotifyReady + "\n") }

// Reloading reports the beginning of a reload or of a restart in place.
// [Notifier.Ready] must follow, whether or not it succeeds.
func (n *Notifier) Reloading() {
	n.setState(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
}

// Extend asks systemd to wait for at least that much longer for a start or a
// stop that is under way.
func (n *Notifier) Extend(by time.Duration) {
	if n.socket != "" {
		_ = send(n.socket, fmt.Sprintf("EXTEND_TIMEOUT_USEC=%d\n", by.Microseconds())) // The caller repeats it.
	}
}

// Stopping reports that the service is on its way out.
func (n *Notifier) Stopping() { n.setState(daemon.SdNotifyStopping + "\n") }

// Status sets the line that systemctl status shows. Repeating it costs nothing.
func (n *Notifier) Status(line string) {
	line = text.Safe(line)
	if len(line) > maxStatus {
		line = strings.ToValidUTF8(line[:maxStatus], "") + "..."
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if line != n.status {
		n.status, n.statusUnsent = line, true
		n.flush()
	}
}

// Alive feeds the watchdog. Call it from the loop whose health it vouches for,
// as often as is convenient: it sends only a few pings per watchdog period.
func (n *Notifier) Alive() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.flush()
}

func (n *Notifier) setState(assignments string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.unsentState = assignments
	n.flush()
}

// flush sends whatever is due in one datagram. The caller holds n.mu.
func (n *Notifier) flush() {
	if n.socket == "" {
		return
	}
	message := n.unsentState
	if n.statusUnsent {
		message += "STATUS=" + n.status + "\n"
	}
	ping := n.pingEvery > 0 && time.Since(n.lastPing) >= n.pingEvery
	if ping {
		message += daemon.SdNotifyWatchdog + "\n"
	}
	if message == "" || send(n.socket, message) != nil {
		return
	}
	n.unsentState, n.statusUnsent = "", false
	if ping {
		n.lastPing = time.Now()
	}
}

// send stands in for daemon.SdNotify, which waits while systemd's queue is full.
func send(socket, message string) error {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return err
	}
	err = unix.Sendto(fd, []byte(message), unix.MSG_NOSIGNAL, &unix.SockaddrUnix{Name: socket})
	return errors.Join(err, unix.Close(fd))
}
