package unitproxy

import (
	"crypto/sha256"
	"fmt"
	"time"
)

// The verbs about commands. Unlike those about units, they leave the connection
// open for the next request: a check may run every second, and systemd would
// start and log a server for each.
const (
	// run takes a request in JSON, and is answered with an [Outcome] in JSON.
	run Verb = "run"
	// note has the server remember what the configuration lists now.
	note Verb = "note"
	// end takes a process id, and ends the guarded commands that run for it.
	end Verb = "end"
)

// Command is a command exactly as the configuration gives it.
type Command struct {
	Argv []string `json:"argv"`
	Env  []string `json:"env,omitempty"`
}

// id is all that the agent sends of a command, so the server can only look it up.
func (c Command) id() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q", c.Argv, c.Env)))
}

// Options are what the agent may choose about one run of a command.
type Options struct {
	// Vars are NAME=value pairs that tell a hook why it runs. Whoever executes
	// the command must not trust them.
	Vars    []string      `json:"vars,omitempty"`
	Timeout time.Duration `json:"timeout"`
	// Guarded lets [Caller.End] end the command.
	Guarded bool `json:"guarded,omitempty"`
}

type request struct {
	ID string `json:"id"`
	Options
}

// Outcome is how a run ended.
type Outcome struct {
	// Failure is empty if the command exited with 0.
	Failure string `json:"failure,omitempty"`
	// Began is false if the command was refused or could not be started.
	Began bool `json:"began,omitempty"`
	// Status is the exit status, or -1 if the command did not exit by itself.
	Status   int    `json:"status"`
	TimedOut bool   `json:"timed_out,omitempty"`
	Output   string `json:"output,omitempty"`
}
