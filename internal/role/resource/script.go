package resource

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/ocf"
)

// Script is the [Resource] that a [Spec] describes. It remembers nothing: each
// call runs one command.
type Script struct {
	Spec Spec

	means *Means
	plan  Plan
	term  Term
}

// Script returns the resource for a spec, which need not be in the plan.
func (m *Means) Script(spec Spec, p Plan, t Term) Resource {
	s := Script{spec, m, p, t}
	if m.Keep != nil {
		return m.Keep(s)
	}
	return s
}

// Name implements [Resource].
func (s Script) Name() Name { return s.Spec.ResourceName() }

// Prerequisite implements [Prerequisite]: a database must not start on the bare
// mount point of a file system that is not there.
func (Script) Prerequisite() {}

// Patience implements [Resource].
func (s Script) Patience() time.Duration { return s.Spec.Timeout }

// Start implements [Resource].
func (s Script) Start(ctx context.Context) error { return s.change(ctx, Start, hooks.Active) }

// Stop implements [Resource].
func (s Script) Stop(ctx context.Context) error { return s.change(ctx, Stop, hooks.Standby) }

func (s Script) change(ctx context.Context, action Action, as hooks.Role) error {
	c := s.Spec.Command(action)
	c.Env = append(c.Env, s.plan.vars(as, s.term).Environ()...)
	if s.Spec.IsOCF() {
		ocf.MakeStateDirectory()
	}
	result, err := s.means.Run(ctx, c)
	log := s.means.Logger.With("event", "role", "resource", s.Spec.Name)
	if err == nil {
		log.Info(fmt.Sprintf("Resource %s is %s, which took %s.", s.Spec.Name, action.participle(), result.Took.Round(time.Millisecond)))
		return nil
	}
	failure := s.Spec.failure(action, result, err)
	if !errors.Is(err, context.Canceled) {
		log.Error(fmt.Sprintf("Resource %s could not be %s: %s", s.Spec.Name, action.participle(), failure.Reason))
	}
	return failure
}

// Look runs a [Monitor] or a [Probe], and returns nil if the resource runs. It
// changes nothing, so it may run beside the other duties.
func (s Spec) Look(ctx context.Context, action Action) *ActionError {
	result, err := hooks.Run(ctx, s.Command(action))
	if err == nil || s.IsOCF() && ocf.Status(result.Status) == ocf.Degraded {
		return nil
	}
	return s.failure(action, result, err)
}

// ActionError is the failure of an action.
type ActionError struct {
	Resource string
	Action   Action
	Reason   string // in the agent's or the command's own words
	// Declined says that the action was not even tried: the program cannot be run,
	// or the agent will not work with these parameters on this box.
	Declined bool
	// Absent says, of a monitor or a probe, that the resource does not run.
	Absent bool

	cause error
}

func (e *ActionError) Error() string {
	if e.Action == Monitor {
		return fmt.Sprintf("resource %s fails its monitor: %s", e.Resource, e.Reason)
	}
	return fmt.Sprintf("resource %s could not be %s: %s", e.Resource, e.Action.participle(), e.Reason)
}

func (e *ActionError) Unwrap() error { return e.cause }

func (a Action) participle() string {
	return map[Action]string{Start: "started", Stop: "stopped", Probe: "probed"}[a]
}

// These statuses, and those above them, come from a shell and not from the
// program that it was to run.
const shellCannotRun, shellFindsNothing = 126, 127

func (s Spec) failure(action Action, result hooks.Result, err error) *ActionError {
	e := &ActionError{Resource: s.Name, Action: action, Reason: err.Error(), Declined: !result.Began, cause: err}
	switch status := ocf.Status(result.Status); {
	case result.Status <= 0:
		// An agent that retries until its time is up has said the same many times.
		if reason := ocf.Reason(result.Output); reason != "" {
			e.Reason = strings.Replace(e.Reason, result.Output, reason, 1)
		}
	case s.IsOCF():
		e.Reason = ocf.Explain(status, result.Output) + hooks.AsRoot(s.AsRoot).Advice(status.String()+result.Output)
		// What a resource needs may be on a disk that only the active mounts.
		e.Declined, e.Absent = status.Declined(), status == ocf.NotRunning || status == ocf.NotInstalled || status == ocf.BadArguments
	default:
		e.Absent = result.Status < shellCannotRun
		e.Declined = action == Probe && (result.Status == shellCannotRun || result.Status == shellFindsNothing)
	}
	return e
}
