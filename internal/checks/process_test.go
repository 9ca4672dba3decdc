package checks

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

// unique makes a name that no other process on the machine has, of 15 bytes at most.
func unique(letter string) string { return letter + "-" + strconv.Itoa(os.Getpid()) }

// spawn starts sleep under another name. It stays a zombie from its death to the end of the test.
func spawn(t *testing.T, name string) *os.Process {
	sleep, err := exec.LookPath("sleep")
	lab.Must(t, err)
	program := filepath.Join(t.TempDir(), name)
	lab.Must(t, os.Symlink(sleep, program))
	cmd := exec.Command(program, "600")
	lab.Must(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	lab.Eventually(t, "the command line to be set", func() bool {
		argv, _ := os.ReadFile("/proc/" + strconv.Itoa(cmd.Process.Pid) + "/cmdline")
		return strings.HasPrefix(string(argv), program)
	})
	return cmd.Process
}

func processCheck(t *testing.T, name string, interval time.Duration, fall int) *Runner {
	return start(t, Config{Checks: []Check{{Name: "p", Process: name, Interval: interval, Timeout: lab.Patience, Fall: fall}}})
}

func TestProcessIsFoundByItsWholeName(t *testing.T) {
	short, long := unique("s"), unique("l")+"-with-a-very-long-name"
	spawn(t, short)
	spawn(t, long)
	spawn(t, unique("o")+") Z (")
	for name, want := range map[string]bool{
		short: true, short[:len(short)-1]: false, short + "d": false, strings.ToUpper(short): false, unique("o") + ") Z (": true,
		long: true, long[:commLimit]: false, long[:len(long)-1]: false, long + "d": false,
	} {
		if got := processCheck(t, name, time.Hour, 1).Snapshot()[0]; got.Passing != want || !want && got.Detail != name+": "+errNoProcess.Error() {
			t.Errorf("%q gave %+v, want passing %v", name, got, want)
		}
	}
}

func TestCommandLineCompletesALongName(t *testing.T) {
	const name = "a-daemon-with-a-long-name"
	for argv, want := range map[string]bool{
		"/opt/my tools/" + name + "|-f":           true,
		"/bin/sh|-e|/usr/bin/" + name:             true,
		name + ": master process /etc/other.conf": true,
		"worker 3":                            true,
		"/usr/bin/" + name + "2|/etc/" + name: false,
		"/bin/sh|/usr/bin/" + name + "2":      false,
	} {
		if got := completes(name[:commLimit], strings.Split(argv, "|"), name); got != want {
			t.Errorf("%q gave %v", argv, got)
		}
	}
}

func TestExitOfTheLastProcessIsNoticedBetweenRuns(t *testing.T) {
	name := unique("e")
	first, last := spawn(t, name), spawn(t, name)
	r := processCheck(t, name, time.Hour, 1)
	lab.Must(t, first.Kill())
	lab.Consistently(t, 200*time.Millisecond, "one process is enough", func() bool { return r.Snapshot()[0].Passing })
	lab.Must(t, last.Kill())
	lab.Eventually(t, "two zombies to fail the check", func() bool { return !r.Snapshot()[0].Passing })
}

func TestExitCountsAsOneFailure(t *testing.T) {
	name := unique("f")
	p := spawn(t, name)
	r := processCheck(t, name, time.Hour, 2)
	lab.Must(t, p.Kill())
	lab.Consistently(t, 200*time.Millisecond, "fall leaves time for a restart", func() bool { return r.Snapshot()[0].Passing })
}

func TestProcessThatReturnsIsFollowedAgain(t *testing.T) {
	name := unique("r")
	r := processCheck(t, name, 10*time.Millisecond, 1)
	for range 2 {
		p := spawn(t, name)
		lab.Eventually(t, "the check to pass", func() bool { return r.Snapshot()[0].Passing })
		lab.Must(t, p.Kill())
		lab.Eventually(t, "the check to fail", func() bool { return !r.Snapshot()[0].Passing })
	}
}

// A kernel without pidfds relies on this: each run looks at the process again.
func TestRunFindsThatTheFollowedProcessIsGone(t *testing.T) {
	name := unique("g")
	p := spawn(t, name)
	followed := find(name, process{}).process
	if followed.pid != p.Pid {
		t.Fatalf("found %+v, want %d", followed, p.Pid)
	}
	lab.Must(t, p.Kill())
	lab.Eventually(t, "the search to fail", func() bool { return find(name, followed).err != nil })
}

func TestPackagedUnitsHideNoProcess(t *testing.T) {
	units, err := filepath.Glob("../../systemd/regent[.@]*service")
	if err != nil || len(units) == 0 {
		t.Fatalf("no units: %v", err)
	}
	for _, unit := range units {
		content, err := os.ReadFile(unit)
		lab.Must(t, err)
		if setting := regexp.MustCompile(`(?m)^(ProtectProc|PrivatePIDs)=.*`).Find(content); setting != nil {
			t.Errorf("%s has %s, which hides other users' processes from process checks", unit, setting)
		}
	}
}
