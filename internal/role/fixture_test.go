package role

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/testing/lab"
)

// The kinds of puppet.
const (
	bare = "bare" // addresses only
	full = "full" // hooks, units and a fence command too
)

// site is a box with one cable, on which puppets run one after another.
type site struct {
	t         testing.TB
	box, far  *lab.Namespace
	dir       string
	farewells net.PacketConn
	diaryRead int

	puppet *lab.Cmd
	input  io.WriteCloser
	output chan string
}

func newSite(t testing.TB) *site {
	t.Helper()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	s := &site{t: t, dir: t.TempDir(), box: lab.TestNamespace(t), far: lab.TestNamespace(t)}
	lab.Must(t, s.box.Veth("eth0", s.far, "eth0"))
	lab.Must(t, s.box.Do(func() (err error) {
		s.farewells, err = net.ListenPacket("udp", farewellPort)
		return err
	}))
	t.Cleanup(func() {
		lab.Must(t, s.farewells.Close())
		if t.Failed() {
			t.Log(s.read("log"))
		}
	})
	return s
}

// activeSite has a puppet that has been promoted in epoch 1.
func activeSite(t testing.TB, kind string) *site {
	t.Helper()
	s := newSite(t)
	s.start(kind)
	s.expect("ready false false")
	s.tell("take 1", "taken 1", "started 1")
	if kind == full {
		s.expectDiary("start one", "start two", "on_active active 1 told")
	}
	return s
}

func (s *site) start(kind string) {
	s.t.Helper()
	self, err := os.Executable()
	lab.Must(s.t, err)
	log, err := os.OpenFile(filepath.Join(s.dir, "log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	lab.Must(s.t, err)
	cmd := s.box.Command(self, "puppet", kind)
	cmd.Dir, cmd.Stderr = s.dir, log
	// The race detector would otherwise linger a second at each exit.
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	s.input, err = cmd.StdinPipe()
	lab.Must(s.t, err)
	stdout, err := cmd.StdoutPipe()
	lab.Must(s.t, err)
	lab.Must(s.t, cmd.Start())
	lab.Must(s.t, log.Close())
	output := make(chan string, 1024)
	s.puppet, s.output = cmd, output
	go func() {
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			output <- lines.Text()
		}
		_ = cmd.Wait() // Most puppets end by a signal.
		close(output)
	}()
}

// tell gives the puppet a command and expects its next lines of output.
func (s *site) tell(command string, answers ...string) {
	s.t.Helper()
	_, err := fmt.Fprintln(s.input, command)
	lab.Must(s.t, err)
	s.expect(answers...)
}

func (s *site) next() string {
	s.t.Helper()
	select {
	case line := <-s.output:
		return line
	case <-time.After(lab.Patience):
		return "(nothing)"
	}
}

func (s *site) expect(lines ...string) {
	s.t.Helper()
	for _, want := range lines {
		if got := s.next(); got != want {
			s.t.Fatalf("the puppet said %q, want %q", got, want)
		}
	}
}

func (s *site) expectSilence() {
	s.t.Helper()
	lab.Consistently(s.t, 200*time.Millisecond, "no event", func() bool { return len(s.output) == 0 })
}

func (s *site) read(name string) string {
	s.t.Helper()
	content, err := os.ReadFile(filepath.Join(s.dir, name))
	if !os.IsNotExist(err) {
		lab.Must(s.t, err)
	}
	return string(content)
}

// expectDiary waits until exactly these lines have been added to the diary.
func (s *site) expectDiary(lines ...string) {
	s.t.Helper()
	var want string
	for _, line := range lines {
		want += line + "\n"
	}
	lab.Must(s.t, lab.Wait(fmt.Sprintf("the diary to gain %q", want), func() error {
		if got := s.read("diary")[s.diaryRead:]; got != want {
			return fmt.Errorf("it gained %q", got)
		}
		return nil
	}))
	s.diaryRead += len(want)
}

func (s *site) touch(name string) {
	lab.Must(s.t, os.WriteFile(filepath.Join(s.dir, name), nil, 0o600))
}
func (s *site) remove(name string) { lab.Must(s.t, os.Remove(filepath.Join(s.dir, name))) }

func (s *site) has(address string) (found bool) {
	s.t.Helper()
	lab.Must(s.t, lab.Wait("the addresses to be read", func() (err error) {
		found, err = s.box.HasAddress(address)
		return err
	}))
	return found
}

func (s *site) holdsNone() bool { return !s.has(virtual4) && !s.has(virtual6) }

func (s *site) expectHeld(want bool) {
	s.t.Helper()
	if s.has(virtual4) != want || s.has(virtual6) != want {
		s.t.Fatalf("addresses present: %v and %v, want %v", s.has(virtual4), s.has(virtual6), want)
	}
}

func (s *site) signal(signal unix.Signal) { lab.Must(s.t, s.puppet.Process.Signal(signal)) }

// farewell waits for one, and returns "" if none comes.
func (s *site) farewell(patience time.Duration) string {
	lab.Must(s.t, s.farewells.SetReadDeadline(time.Now().Add(patience)))
	packet := make([]byte, 64)
	n, _, err := s.farewells.ReadFrom(packet)
	if !os.IsTimeout(err) {
		lab.Must(s.t, err)
	}
	return string(packet[:n])
}

func (s *site) expectFarewell(want string) {
	s.t.Helper()
	if got := s.farewell(lab.Patience); got != want {
		s.t.Fatalf("the peer heard %q, want %q", got, want)
	}
}

func (s *site) expectNoFarewell() {
	s.t.Helper()
	if got := s.farewell(100 * time.Millisecond); got != "" {
		s.t.Fatalf("the peer heard %q", got)
	}
}

func (s *site) awaitNoProcess() {
	s.t.Helper()
	lab.Eventually(s.t, "every process to end", func() bool {
		pids, err := s.box.Processes()
		return err == nil && len(pids) == 0
	})
}

// children lists the puppet's child processes, zombies included.
func (s *site) children() (pids []int) {
	stats, err := filepath.Glob("/proc/[0-9]*/stat")
	lab.Must(s.t, err)
	for _, path := range stats {
		stat, _ := os.ReadFile(path) // A process may end at any time.
		_, rest, _ := strings.Cut(string(stat), ") ")
		if fields := strings.Fields(rest); len(fields) > 1 && fields[1] == strconv.Itoa(s.puppet.Process.Pid) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			lab.Must(s.t, err)
			pids = append(pids, pid)
		}
	}
	return pids
}

// onlyGuard waits until the puppet has one child, other than those given.
func (s *site) onlyGuard(not ...int) (pid int) {
	s.t.Helper()
	lab.Eventually(s.t, "one guard", func() bool {
		pids := s.children()
		if len(pids) != 1 || slices.Contains(not, pids[0]) {
			return false
		}
		pid = pids[0]
		name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid)) // As above.
		return string(name) == "regent-guard\n"
	})
	return pid
}
