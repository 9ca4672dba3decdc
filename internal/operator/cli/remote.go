package cli

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
)

// How long commands wait for the agent unless --timeout says otherwise.
const (
	// readLimit: a running agent answers a question in milliseconds.
	readLimit = 10 * time.Second
	// changeLimit leaves room for a slow disk and a raft election.
	changeLimit = time.Minute
	// noLimit is for moves of the role, which last as long as the hooks do.
	noLimit time.Duration = 0
	// streaming marks a command that runs until it is interrupted, and so has no --timeout.
	streaming time.Duration = -1
)

// remote is a command that talks to the agent, with the flags that all of them share.
type remote struct {
	cmd     *cobra.Command
	agent   config.Agent // set before the command runs
	timeout time.Duration
	json    *bool
}

// remoteCommand makes cmd run the given function, and gives it --cluster, --socket, --json and --timeout.
func remoteCommand(cmd *cobra.Command, limit time.Duration, run func(r *remote, args []string) error) *cobra.Command {
	r := &remote{cmd: cmd, json: addJSONFlag(cmd)}
	addClusterFlag(cmd, "talk to the agent of regent@`NAME`.service; also REGENT_INSTANCE")
	cmd.Flags().String("socket", "", "the agent's socket `path` (default: REGENT_SOCKET, the configuration's, or "+client.DefaultSocket+")")
	if limit != streaming {
		cmd.Flags().DurationVar(&r.timeout, "timeout", limit, "how long to wait for the agent; 0 is for ever")
	}
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if !wantsAll(cmd) {
			r.agent, err = findAgent(cmd)
		}
		if err != nil {
			return err
		}
		return run(r, args)
	}
	if cmd.Args == nil {
		cmd.Args = arguments(0, 0)
	}
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	return cmd
}

// arguments accepts from least to most of them, and otherwise shows the usage.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

func (r *remote) client() *client.Client { return client.New(r.agent.Socket) }

// bounded returns the command's context with --timeout applied.
func (r *remote) bounded() (context.Context, context.CancelFunc) {
	if r.timeout <= noLimit {
		return context.WithCancel(r.cmd.Context())
	}
	return context.WithTimeout(r.cmd.Context(), r.timeout)
}

// request is one call of the client, such as r.client().Status.
type request[T any] = func(context.Context) (T, error)

// with binds the argument of a client method.
func with[A, T any](method func(context.Context, A) (T, error), arg A) request[T] {
	return func(ctx context.Context) (T, error) { return method(ctx, arg) }
}

// ask makes one call within --timeout.
func ask[T any](r *remote, call request[T]) (T, error) {
	ctx, cancel := r.bounded()
	defer cancel()
	result, err := call(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		err = &client.Error{Code: client.ErrInterrupted, Message: fmt.Sprintf("the agent on %s did not answer within %s", r.agent.Socket, r.timeout)}
	}
	return result, r.withMend(err)
}

// withMend says what to do about an agent that is not there.
func (r *remote) withMend(err error) error {
	if errors.Is(err, client.ErrUnreachable) {
		return fmt.Errorf("%w; %s", err, unreachableMend(r.agent.Instance, wantsAll(r.cmd)))
	}
	return err
}

// askToChange is ask for a call that changes something, where no answer does not mean no change.
func askToChange[T any](r *remote, call request[T]) (T, error) {
	result, err := ask(r, call)
	if errors.Is(err, context.Canceled) || errors.Is(err, client.ErrInterrupted) {
		err = fmt.Errorf("%w\nthe change may have been made all the same; look before you repeat it", err)
	}
	return result, err
}

// show prints value as JSON if that was asked for, and otherwise as render has it.
func show[T any](r *remote, value T, render func(*page, T)) error {
	if *r.json {
		return printJSON(r.cmd.OutOrStdout(), value)
	}
	var out page
	render(&out, value)
	return out.writeTo(r.cmd.OutOrStdout())
}

// showList is show for a slice, which must not come out as null.
func showList[T any](r *remote, items []T, render func(*page, []T)) error {
	return show(r, client.List[T](items), func(out *page, _ client.List[T]) { render(out, items) })
}

// change makes a change and prints its result.
func (r *remote) change(call request[client.Change]) error {
	return showChange(r, func(r *remote) (client.Change, error) { return askToChange(r, call) })
}

func showChange(r *remote, change func(*remote) (client.Change, error)) error {
	result, err := change(r)
	if err != nil {
		return err
	}
	return show(r, result, renderChange)
}

func renderChange(out *page, change client.Change) {
	out.line(change.Message)
	if change.Active != "" {
		out.linef("%s is active, epoch %d", change.Active, change.Epoch)
	}
	for _, warning := range change.Warnings {
		out.line("warning: " + warning)
	}
	if len(change.Pending) > 0 {
		out.linef("warning: not yet on %s; it is passed on as soon as there is contact", strings.Join(change.Pending, ", "))
	}
}

// printStream prints a line for each item until the user interrupts it.
func printStream[T any](r *remote, items iter.Seq2[T, error], render func(T) string) error {
	for item, err := range items {
		switch {
		case errors.Is(err, context.Canceled):
			return nil
		case err != nil:
			return r.withMend(err)
		case *r.json:
			err = printJSONLine(r.cmd.OutOrStdout(), item)
		default:
			var out page
			out.line(render(item))
			err = out.writeTo(r.cmd.OutOrStdout())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// completeFromStatus completes a first argument with names that the agent knows.
func completeFromStatus(names func(client.Status) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(cmd.Context(), time.Second)
		defer cancel()
		agent, err := findAgent(cmd)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		status, err := client.New(agent.Socket).Status(ctx)
		if err != nil || len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return names(status), cobra.ShellCompDirectiveNoFileComp
	}
}

// textsOf gives one text for each item.
func textsOf[T any](items []T, name func(T) string) []string {
	names := make([]string, len(items))
	for i, item := range items {
		names[i] = name(item)
	}
	return names
}
