package lab

import (
	"testing"
	"time"
)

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
