//go:build vmguest

// Package guest holds the tests that run inside the virtual machine, as root.
// They act as an operator would, through a shell.
package guest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

// patience bounds every command and every wait. It is sized for an emulated
// processor on a busy host.
const patience = 2 * time.Minute

// TestMain keeps the tests, which step the clock and power off, away from real machines.
func TestMain(m *testing.M) {
	cmdline, err := os.ReadFile("/proc/cmdline")
	if err != nil || !slices.Contains(strings.Fields(string(cmdline)), "regent.vmtest") {
		fmt.Println("These tests run only in the guest that make test-vm boots.")
		os.Exit(1)
	}
	m.Run()
}

// try runs a shell script and returns all that it printed.
func try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-ec", script)
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	return strings.TrimRight(string(out), "\n"), err
}

// sh is try for a script that must succeed.
func sh(t *testing.T, script string) string {
	t.Helper()
	out, err := try(script)
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return out
}

// show is sh that also adds the command and its output to the test's transcript.
func show(t *testing.T, script string) string {
	t.Helper()
	out := sh(t, script)
	fmt.Fprintln(t.Output(), strings.TrimSpace("$ "+script+"\n"+out))
	return out
}

// refused runs a script that must fail, and returns what it printed.
func refused(t *testing.T, script string) string {
	t.Helper()
	out, err := try(script)
	if err == nil {
		t.Fatalf("%s succeeded:\n%s", script, out)
	}
	fmt.Fprintf(t.Output(), "$ %s\n%s\n(%v)\n", script, out, err)
	return out
}

// as returns a command that runs as another user.
func as(user, command string) string { return "runuser -u " + user + " -- " + command }

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// eventually waits until check returns nil.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", patience, err)
		}
		time.Sleep(250 * time.Millisecond)
	}
}

// until waits for a script to succeed.
func until(t *testing.T, script string) {
	t.Helper()
	eventually(t, func() error {
		if out, err := try(script); err != nil {
			return fmt.Errorf("%s: %w\n%s", script, err, out)
		}
		return nil
	})
}

func write(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
}
