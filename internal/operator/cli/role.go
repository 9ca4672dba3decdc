package cli

import (
	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
)

// addForceFlag gives --force to a command that can move the role.
func addForceFlag(cmd *cobra.Command, force *bool) {
	cmd.Flags().BoolVar(force, "force", false, "override vetoes, the address check and the wait for fresh data")
}

func completeSupervisors() cobra.CompletionFunc {
	return completeFromStatus(func(s client.Status) []string {
		return textsOf(s.Supervisors, func(sup client.Supervisor) string { return sup.Name })
	})
}

func newRigCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rig {NODE | --clear}",
		Short: "Make a supervisor win every election, whatever its links say",
		Long: `Make NODE win every election until the rig is cleared or expires, even while its
links are down. If it dies, another supervisor still takes over. Clearing the rig
calls an election. The command returns when the role has moved, or says why not.`,
		Example: "  regent rig a --for 1h\n  regent rig --clear",
		Args:    arguments(0, 1), ValidArgsFunction: completeSupervisors(),
	}
	var rig client.RigRequest
	addForFlag(cmd, &rig.For)
	addForceFlag(cmd, &rig.Force)
	clearing := cmd.Flags().Bool("clear", false, "end the rig")
	return remoteCommand(cmd, noLimit, func(r *remote, args []string) error {
		switch {
		case *clearing && (len(args) > 0 || rig != client.RigRequest{}):
			return usagef("rig --clear takes no supervisor, --for or --force")
		case *clearing:
			return r.change(r.client().ClearRig)
		case len(args) == 0:
			return usagef("rig needs the name of a supervisor, or --clear")
		}
		rig.Node = args[0]
		return r.change(with(r.client().Rig, rig))
	})
}

func newSwitchoverCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "switchover [NODE]",
		Short: "Move the role once",
		Long: `Move the role to NODE, or to the best standby, and return when it has moved.
It is refused if the next election would move the role back; use rig for that.`,
		Args: arguments(0, 1), ValidArgsFunction: completeSupervisors(),
	}
	var to client.SwitchoverRequest
	addForceFlag(cmd, &to.Force)
	return remoteCommand(cmd, noLimit, func(r *remote, args []string) error {
		if len(args) > 0 {
			// An unset shell variable must not come to mean "any standby".
			if to.Node = args[0]; to.Node == "" {
				return usagef("the supervisor's name is empty; leave it out to choose the best standby")
			}
		}
		return r.change(with(r.client().Switchover, to))
	})
}

func newAllowCommand() *cobra.Command {
	return setsAllowed(&cobra.Command{Use: "allow NODE", Short: "Let a supervisor lead again"}, &client.AllowRequest{Allowed: true})
}

func newDisallowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "disallow NODE",
		Short: "Drain a supervisor, and keep it from leading",
		Long: `Keep NODE from leading, even if it is the last supervisor alive, until it is
allowed again. If it is active, the command returns when the role has moved.`,
	}
	var allow client.AllowRequest
	addForceFlag(cmd, &allow.Force)
	return setsAllowed(cmd, &allow)
}

func setsAllowed(cmd *cobra.Command, allow *client.AllowRequest) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction = arguments(1, 1), completeSupervisors()
	return remoteCommand(cmd, noLimit, func(r *remote, args []string) error {
		allow.Node = args[0]
		return r.change(with(r.client().SetAllowed, *allow))
	})
}

func newRecoverCommand() *cobra.Command {
	const danger = "If the other voters are only cut off, there will be two actives, and what they\n" +
		"have recorded since is lost. Make sure that they are off"
	cmd := &cobra.Command{
		Use:   "recover --force",
		Short: "Go on alone after the quorum's majority is lost for good",
		Long: "Make this member the only voter, so that it can be active without a majority.\n" +
			"The others are taken in again as they return.\n\n" + danger + ".",
	}
	force := cmd.Flags().Bool("force", false, "confirm that the other voters are gone")
	return remoteCommand(cmd, noLimit, func(r *remote, _ []string) error {
		if !*force {
			return usagef("recover makes this member the only voter.\n%s, then add --force.", danger)
		}
		return r.change(r.client().Recover)
	})
}
