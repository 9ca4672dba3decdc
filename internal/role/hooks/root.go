package hooks

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/sys/unitproxy"
)

// Privilege says whether a command runs as root.
type Privilege uint8

// The privileges.
const (
	Confined Privilege = iota // it runs as the agent does, and no setting changes that
	Raisable                  // it runs as the agent does, for want of as_root
	Root
)

// AsRoot returns the privilege that a setting as_root gives.
func AsRoot(set bool) Privilege {
	if set {
		return Root
	}
	return Raisable
}

// helperPatience bounds the requests to the root helper that run no command.
const helperPatience = 5 * time.Second

// instanceVariable makes a command's own calls of regent reach the agent that runs it.
const instanceVariable = "REGENT_INSTANCE"

var helper = &unitproxy.Caller{Socket: unitproxy.Socket}

// isRoot is a variable so that tests, which run as root, can take either way.
var isRoot = os.Geteuid() == 0

// Grant returns what the configuration must list for the command to run as
// root: all of it but the values of [Vars].
func (c Command) Grant() unitproxy.Command {
	return unitproxy.Command{Argv: c.Argv, Env: slices.DeleteFunc(slices.Clone(c.Env), isVar)}
}

func isVar(pair string) bool { return strings.HasPrefix(pair, prefix) }

// NoteGrants has the root helper remember what the configuration lists now, so
// that an edit which is not yet reloaded takes nothing from the running agent.
func NoteGrants(ctx context.Context) error {
	return askHelper(ctx, helper.Note)
}

// EndAsRoot ends what runs as root for another process, which cannot be done by
// a signal. It concerns the commands that had [Command.Started] set.
func EndAsRoot(ctx context.Context, pid int) error {
	return askHelper(ctx, func(ctx context.Context) error { return helper.End(ctx, pid) })
}

func askHelper(ctx context.Context, ask func(context.Context) error) error {
	if isRoot {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, helperPatience)
	defer cancel()
	return explainAbsence(ask(ctx))
}

func explainAbsence(err error) error {
	if errors.Is(err, unitproxy.ErrAbsent) {
		return fmt.Errorf("%w; start that socket, or run the agent as root", err)
	}
	return err
}

// runAsRoot is run, through the root helper.
func runAsRoot(ctx context.Context, c Command) (Result, error) {
	if c.Started != nil {
		c.Started(0)
	}
	vars := slices.DeleteFunc(slices.Clone(c.Env), func(pair string) bool { return !isVar(pair) })
	if name, set := os.LookupEnv(instanceVariable); set {
		vars = append(vars, instanceVariable+"="+name)
	}
	outcome, err := helper.Run(ctx, c.Grant(), unitproxy.Options{Vars: vars, Timeout: c.Timeout, Guarded: c.Started != nil})
	result := Result{Output: outcome.Output, Began: outcome.Began, Status: outcome.Status}
	switch {
	case err == nil && outcome.Failure == "":
		return result, nil
	case ctx.Err() != nil:
		return result, fmt.Errorf("was ended: %w", context.Cause(ctx))
	case err != nil:
		return result, fmt.Errorf("cannot be run as root: %w", explainAbsence(err))
	case outcome.TimedOut:
		return result, fmt.Errorf("%w after %s", ErrTimeout, c.Timeout)
	}
	return result, errors.New(outcome.Failure)
}

// Executor returns the root helper's way to run a command that it has granted.
// vet refuses one whose files another user can change.
func Executor(vet func(argv []string) error) func(context.Context, unitproxy.Command, unitproxy.Options) unitproxy.Outcome {
	return func(ctx context.Context, c unitproxy.Command, options unitproxy.Options) unitproxy.Outcome {
		if err := errors.Join(vet(c.Argv), vetVars(options.Vars)); err != nil {
			return unitproxy.Outcome{Failure: "may not run as root: " + clean(err.Error()), Status: -1}
		}
		result, err := run(ctx, Command{Argv: c.Argv, Env: slices.Concat(c.Env, options.Vars), Timeout: options.Timeout})
		outcome := unitproxy.Outcome{Output: result.Output, Began: result.Began, Status: result.Status, TimedOut: errors.Is(err, ErrTimeout)}
		if err != nil {
			outcome.Failure = err.Error()
		}
		return outcome
	}
}

// vetVars admits only what [Vars.Environ] writes, since a variable such as
// LD_PRELOAD would let the agent choose what runs. All but the reason are plain
// words, which do no harm in a script that forgets to quote them.
func vetVars(vars []string) error {
	known := regexp.MustCompile(`^((` + instanceVariable + `|` + prefix + `(NODE|ROLE|ACTIVE|EPOCH))=[\w.-]*|` + prefix + `REASON=\P{Cc}*)$`)
	for _, pair := range vars {
		if !known.MatchString(pair) {
			return fmt.Errorf("%q is not one of a hook's variables", pair)
		}
	}
	return nil
}

// wantOfRoot is what programs say when only root may do what they tried.
var wantOfRoot = []string{
	"permission denied", "not permitted", "read-only file system", "access denied", "authentication required",
	"insufficient privilege", "no new privileges", "superuser", "be root", "as root", "are you root", "only root", "root privilege",
}

// Advice returns a clause to append to the error of a command that seems to have
// failed for want of root, or "". Its evidence is what was said of the failure.
func (p Privilege) Advice(evidence string) string {
	evidence = strings.ToLower(evidence)
	if p != Raisable || isRoot || !slices.ContainsFunc(wantOfRoot, func(sign string) bool { return strings.Contains(evidence, sign) }) {
		return ""
	}
	return "; it ran without root's rights, so set as_root: true if it needs them"
}
