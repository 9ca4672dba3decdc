// Package cli is the regent command line: one file for each family of commands.
//
// A command writes to cmd.OutOrStdout and returns its error, which [Main]
// prints and turns into the exit status. Its context ends on SIGINT or SIGTERM.
package cli

import (
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/sys/reaper"
)

// Program is what the binary brings to the command line.
type Program struct {
	// Version is the release. Commands read it from cmd.Root().Version.
	Version string
	// Run is the agent of a supervisor or a witness.
	Run func(context.Context, RunOptions) error
}

// Main runs the command line of this process, and returns its exit status.
func Main(program Program) int {
	// The guard has its own rules for signals, and no use for the tree of commands.
	guard.ExitIfCalledFor()
	if os.Getpid() == 1 {
		status, err := reaper.Run("regent-guard")
		report(os.Stderr, err)
		return max(status, exitStatus(err))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return execute(ctx, NewRoot(program))
}

// NewRoot returns the tree of commands, to be run or made into manual pages.
func NewRoot(program Program) *cobra.Command {
	root := &cobra.Command{
		Use:   "regent",
		Short: "Keep the active role with a supervisor that can reach what it manages",
		Long: `Regent decides which supervisor of an appliance is active, and keeps the role
with one that can reach what it manages. In an outage, begin with "regent status".

Exit status: 0 done, 1 refused or failed, 2 bad usage or configuration,
3 agent not reachable.`,
		Version:       program.Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("regent {{.Version}}\n")
	section(root, "look", "Look:",
		newStatusCommand(), newExplainCommand(), newHistoryCommand(), newEventsCommand())
	section(root, "steer", "Steer the role:",
		newMaintenanceCommand(), newVetoCommand(), newRigCommand(), newSwitchoverCommand(),
		newAllowCommand(), newDisallowCommand(), newFeatureCommand(), newRecoverCommand())
	section(root, "manage", "Managed nodes and documents:",
		newNodesCommand(), newDataCommand())
	section(root, "agent", "Set up and run the agent:",
		newInitCommand(), newImportCommand(), newKeyCommand(), newCheckCommand(),
		newRunCommand(program), newFollowCommand(), newReloadCommand(), newRestartCommand())
	root.AddCommand(newVersionCommand(), newUnitsCommand())
	return root
}

// section adds commands under one heading of the help.
func section(root *cobra.Command, id, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: id, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = id
		root.AddCommand(cmd)
	}
}

// family makes a command that only holds others. Left to itself, cobra would
// answer "regent maintenance of" with help and exit status 0.
func family(name, short, long string, members ...*cobra.Command) *cobra.Command {
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = member.Name()
	}
	cmd := &cobra.Command{
		Use: name, Short: short, Long: long,
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usagef("%s has no command %q; use one of: %s", name, args[0], strings.Join(names, ", "))
			}
			return usagef("%s needs one of: %s", name, strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(members...)
	return cmd
}

// execute runs the command that the arguments name, and reports its error.
func execute(ctx context.Context, root *cobra.Command) int {
	began := false
	onBegin(root, func() { began = true })
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !began {
		// Cobra's complaints about commands, flags and arguments have no type.
		err = usagef("%s\nsee: %s --help", strings.TrimSpace(err.Error()), cmd.CommandPath())
	}
	report(root.ErrOrStderr(), err)
	return exitStatus(err)
}

// onBegin has cmd and all below it call begin before they run.
func onBegin(cmd *cobra.Command, begin func()) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			begin()
			return run(cmd, args)
		}
	}
	for _, child := range cmd.Commands() {
		onBegin(child, begin)
	}
}
