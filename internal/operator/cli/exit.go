package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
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
	_, faults := errors.AsType[config.Faults](err)
	switch {
	case err == nil:
		return exitDone
	case usage, faults, errors.Is(err, client.ErrBadRequest):
		return exitUsage
	case errors.Is(err, client.ErrUnreachable), errors.Is(err, client.ErrInterrupted):
		return exitUnreachable
	}
	return exitFailed
}

// report prints err. A refusal may quote what another user wrote, so it stays
// on one line; the further lines of other errors are indented.
func report(w io.Writer, err error) {
	if _, done := errors.AsType[reported](err); done || err == nil {
		return
	}
	var out page
	if faults, ok := errors.AsType[config.Faults](err); ok {
		for _, fault := range faults {
			out.line(fault.String())
		}
	} else if errors.Is(err, client.ErrRefused) {
		out.line("refused: " + err.Error())
	} else {
		lead := "regent: "
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if line = strings.TrimLeft(line, "\t"); line != "" {
				out.line(lead + line)
				lead = "  "
			}
		}
	}
	_ = out.writeTo(w) // There is nowhere left to report a failure.
}
