package lab

import (
	"strings"
	"testing"
	"time"
)

// failureLogLines is how much of each log a failed test prints.
const failureLogLines = 200

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until the condition holds, and ends the test if it does not within [Patience].
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Must(t, Wait(what, func() error {
		if !condition() {
			return errNotYet
		}
		return nil
	}))
}

// Consistently ends the test if the condition fails at any look during the given time.
func Consistently(t testing.TB, during time.Duration, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); time.Since(start) < during; time.Sleep(longestPause) {
		if !condition() {
			t.Fatalf("after %v it no longer holds that %s", time.Since(start).Round(time.Millisecond), what)
		}
	}
}

// TestNamespace makes a namespace that is closed when the test ends.
func TestNamespace(t testing.TB) *Namespace {
	t.Helper()
	n, err := NewNamespace()
	Must(t, err)
	t.Cleanup(func() { Must(t, n.Close()) })
	return n
}

// Build makes a lab for a test, with nothing running. When the test ends the lab is closed. The test
// fails if an agent has panicked or met a data race, and a test that has failed prints the logs.
func Build(t testing.TB, options Options) *Lab {
	t.Helper()
	l, err := New(options)
	Must(t, err)
	t.Cleanup(func() {
		for _, box := range l.Agents() {
			for _, sign := range []string{"WARNING: DATA RACE", "panic: ", "fatal error: "} {
				if _, after, found := strings.Cut("\n"+box.Log(), "\n"+sign); found {
					t.Errorf("on %s: %s%.8000s", box.Name, sign, after)
				}
			}
		}
		if t.Failed() {
			t.Log("\n" + l.Logs(failureLogLines))
		}
		Must(t, l.Close())
	})
	return l
}
