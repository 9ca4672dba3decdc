package cli

import (
	"errors"
	"fmt"

	"github.com/regent/regent/client"
)

// The exit statuses, which scripts rely on.
const (
	exitDone        = 0
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
)

// usageError marks bad usage or configuration. config.Faults needs no marking.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usagef makes an error that ends the command with exitUsage.
func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// reported ends a command with that exit status and no message, for a command
// that has printed its own.
type reported int

func (r reported) Error() string { return fmt.Sprintf("exit status %d", int(r)) }

func exitStatus(err error) int {
	if status, ok := errors.AsType[reported](err); ok {
		return int(status)
	}
	_, usage := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return exitDone
	case usage, errors.Is(err, client.ErrBadRequest):
		return exitUsage
	case errors.Is(err, client.ErrUnreachable), errors.Is(err, client.ErrInterrupted):
		return exitUnreachable
	}
	return exitFailed
}
