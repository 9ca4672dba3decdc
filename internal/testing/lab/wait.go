package lab

import (
	"errors"
	"fmt"
	"time"
)

const (
	// Patience is how long a wait lasts: enough for an overloaded machine under the race detector.
	Patience = 30 * time.Second

	// A wait looks again soon at first, and then seldom enough not to load the machine.
	firstPause   = time.Millisecond
	longestPause = 25 * time.Millisecond
)

var errNotYet = errors.New("it did not happen")

// Wait calls check until it returns nil, for at most [Patience]. The error says what was awaited,
// and what check last said.
func Wait(what string, check func() error) error { return WaitFor(Patience, what, check) }

// WaitFor is [Wait] with a limit of its own.
func WaitFor(limit time.Duration, what string, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := check()
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %v for %s: %w", limit, what, err)
		}
		time.Sleep(pause)
	}
}
