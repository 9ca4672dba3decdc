package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/election"
)

// restartPoll is short beside the time that a start takes, and costs little.
const restartPoll = 25 * time.Millisecond

// activePatience is how long a new standby gets to learn who is active, before
// the command reports that the role has changed, and a new agent to lift its veto.
const activePatience = 2 * time.Second

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply a changed configuration, without moving the role",
		Long: `Make the agent on this box read its configuration again. If that has a fault, the
agent keeps its settings and the exit status is 2. Role, timers and vetoes stay.`,
	}
	addAllFlag(cmd, "reload every agent on this box")
	reload := func(r *remote) (client.Reloaded, error) { return askToChange(r, r.client().Reload) }
	return remoteCommand(cmd, changeLimit, func(r *remote, _ []string) error {
		if wantsAll(cmd) {
			return showAll(r, askAll(r, reload), underNames(renderReloaded))
		}
		reloaded, err := reload(r)
		if err != nil {
			return err
		}
		return show(r, reloaded, renderReloaded)
	})
}

func renderReloaded(out *page, reloaded client.Reloaded) {
	renderChange(out, reloaded.Change)
	if len(reloaded.NeedsRestart) > 0 {
		out.line("warning: not in force until `regent restart` (on a managed node, a restart of its service): " + strings.Join(reloaded.NeedsRestart, ", "))
	}
}

func newRestartCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restart",
		Short: "Replace the agent with the installed binary, without moving the role",
		Long: `Replace the agent on this box with the installed binary. An active keeps its role,
epoch and addresses, and no hook runs. The command returns when the new agent has
found its role.`,
	}
	addAllFlag(cmd, "restart the agent of every cluster that this box is a member of")
	return remoteCommand(cmd, changeLimit, func(r *remote, _ []string) error {
		if wantsAll(cmd) {
			return showAll(r, askMembers(r, restart), renderChanges)
		}
		return showChange(r, restart)
	})
}

func restart(r *remote) (client.Change, error) {
	before, err := ask(r, r.client().Status)
	if err != nil {
		return client.Change{}, err
	}
	// An agent that closed the connection without an answer is restarting all the same.
	change, err := ask(r, r.client().Restart)
	if err != nil && !errors.Is(err, client.ErrInterrupted) {
		return client.Change{}, err
	}
	ctx, cancel := r.bounded()
	defer cancel()
	after, err := awaitNewAgent(ctx, r, before)
	if err != nil {
		return client.Change{}, err
	}
	change.Message = fmt.Sprintf("%s restarted as %s, running regent %s", after.Node, after.Role, after.Version)
	change.Active, change.Epoch = after.Active, after.Epoch
	if before.Active != "" && after.Active != before.Active {
		change.Warnings = append(change.Warnings, fmt.Sprintf("%s was active before the restart; see `regent history`", before.Active))
	}
	return change, nil
}

// awaitNewAgent waits for an agent with a new start id that has found its role.
// If none comes, the error says how far the restart got.
func awaitNewAgent(ctx context.Context, r *remote, before client.Status) (client.Status, error) {
	agent, journal := r.client(), "see `journalctl -u "+r.agent.Instance.Unit()+"`"
	gone := &client.Error{Code: client.ErrUnreachable, Message: "no agent has answered since the restart; " + journal}
	ticker := time.NewTicker(restartPoll)
	defer ticker.Stop()
	patience := activePatience
	isRestartVeto := func(v client.Veto) bool { return v.Name == election.RestartVeto(before.Node) }
	for problem := error(gone); ; {
		status, err := agent.Status(ctx)
		switch {
		case ctx.Err() != nil:
			return client.Status{}, problem
		case err != nil:
			problem = gone
		case status.StartID == before.StartID:
			problem = errors.New("the old agent is still running; " + journal)
		case status.Role == client.RoleStarting:
			problem = errors.New("the new agent runs, but has not found its role yet; see `regent status`")
		case status.Active == "" && before.Active != "" && patience > 0:
			patience -= restartPoll
			problem = errors.New("the new agent runs, but knows of no active yet; see `regent status`")
		case slices.ContainsFunc(status.Vetoes, isRestartVeto) && patience > 0:
			// A stop that followed at once would park the role under it.
			patience -= restartPoll
			problem = errors.New("the new agent runs, but has not lifted the restart's veto yet; see `regent status`")
		default:
			return status, nil
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}
