package hooks

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
)

func shell(script string, args ...string) []string {
	return append([]string{"/bin/sh", "-c", script, "sh"}, args...)
}

func alive(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func TestHookSeesItsVariablesAndNoNotifySocket(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", filepath.Join(t.TempDir(), "notify"))
	t.Setenv("REGENT_HOOK_PEER", "inherited")
	t.Setenv("REGENT_SOCKET", "kept")
	vars := Vars{Node: "a", Role: Active, Active: "a", Epoch: 7, Reason: "$(echo no); `echo no`"}
	result, err := Run(t.Context(), Command{Env: vars.Environ(), Argv: shell(
		`echo "$REGENT_HOOK_NODE $REGENT_HOOK_ROLE $REGENT_HOOK_ACTIVE $REGENT_HOOK_EPOCH $REGENT_HOOK_REASON [$REGENT_HOOK_PEER$NOTIFY_SOCKET] $REGENT_SOCKET"`)})
	lab.Must(t, err)
	if want := "a active a 7 $(echo no); `echo no` [] kept"; result.Output != want {
		t.Errorf("output = %q, want %q", result.Output, want)
	}
}

func TestAnyReasonIsOneBoundedLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		reason := strings.Repeat(string(rapid.SliceOf(rapid.Byte()).Draw(t, "reason")), rapid.IntRange(1, 2000).Draw(t, "times"))
		for _, pair := range (Vars{Reason: reason}).Environ() {
			if strings.ContainsFunc(pair, unicode.IsControl) || len(pair) > valueLimit+64 {
				t.Fatalf("unsafe variable %q", pair)
			}
		}
	})
}

func TestFailureQuotesTheEndOfTheOutput(t *testing.T) {
	result, err := Run(t.Context(), Command{Argv: shell(`head -c 3000000 /dev/zero | tr '\0' x; printf '\033[2Jdisk full' >&2; exit 3`)})
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 3 {
		t.Fatalf("error = %v, want exit status 3", err)
	}
	if !strings.Contains(err.Error(), "disk full") || strings.Contains(err.Error(), "\033") || len(result.Output) > 2*outputLimit {
		t.Errorf("error = %q", err)
	}
}

func TestCommandsThatCannotStartSayWhy(t *testing.T) {
	dir := t.TempDir()
	plain, headless := filepath.Join(dir, "plain"), filepath.Join(dir, "headless")
	lab.Must(t, os.WriteFile(plain, []byte("#!/bin/sh\n"), 0o600))
	lab.Must(t, os.WriteFile(headless, []byte("true\n"), 0o700))
	for want, argv := range map[string][]string{
		"empty": nil, "check its path": {filepath.Join(dir, "absent")}, "make it executable": {plain}, "needs a #! line": {headless},
	} {
		if _, err := Run(t.Context(), Command{Argv: argv}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: error = %v, want %q in it", argv, err, want)
		}
	}
}

func TestTimeout(t *testing.T) {
	var group int
	_, err := Run(t.Context(), Command{Argv: []string{"sleep", "600"}, Timeout: 20 * time.Millisecond, Started: func(g int) { group = g }})
	if !errors.Is(err, ErrTimeout) || group == 0 || alive(group) {
		t.Errorf("error = %v, and process %d alive = %v", err, group, alive(group))
	}
}

func TestEndingACommandEndsChildrenThatIgnoreSIGTERM(t *testing.T) {
	file := filepath.Join(t.TempDir(), "pid")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() {
		_, err := Run(ctx, Command{Argv: shell(`sh -c 'trap "" TERM; echo $$ >"$0"; exec sleep 600' "$1" & wait`, file)})
		ended <- err
	}()
	var child int
	lab.Must(t, lab.Wait("the child to start", func() error {
		text, err := os.ReadFile(file)
		if err == nil {
			child, err = strconv.Atoi(strings.TrimSpace(string(text)))
		}
		return err
	}))
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("error = %v, want a cancellation", err)
	}
	lab.Eventually(t, "the child to end", func() bool { return !alive(child) })
}

func TestDaemonOutlivesItsHookAndCanStillPrint(t *testing.T) {
	dir := t.TempDir()
	var group int
	result, err := Run(t.Context(), Command{Started: func(g int) { group = g }, Argv: shell(
		`cd "$1"; (until [ -e go ]; do sleep 0.01; done; echo late && touch printed) & echo started`, dir)})
	lab.Must(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			_ = unix.Kill(-group, unix.SIGKILL)
		}
	})
	if result.Output != "started" {
		t.Errorf("output = %q", result.Output)
	}
	lab.Must(t, os.WriteFile(filepath.Join(dir, "go"), nil, 0o600))
	lab.Eventually(t, "the daemon to print", func() bool {
		_, err := os.Stat(filepath.Join(dir, "printed"))
		return err == nil
	})
}
