// Package cli is the regent command line: one file for each family of commands.
//
// A command writes to cmd.OutOrStdout and returns its error, which [Main]
// prints and turns into the exit status. Its context ends on SIGINT or SIGTERM.
package cli

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Main runs the command line of this process, and returns its exit status.
func Main(program Program) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return execute(ctx, NewRoot(program), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
}

// Program is what the binary brings to the command line.
type Program struct {
	// Version is the release. Commands read it from cmd.Root().Version.
	Version string
}

// NewRoot returns the tree of commands, to be run or made into manual pages.
func NewRoot(program Program) *cobra.Command {
	root := &cobra.Command{
		Use:           "regent",
		Short:         "Keep the active role with a supervisor that can reach what it manages",
		Version:       program.Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	return root
}

func execute(ctx context.Context, root *cobra.Command, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	_, err := root.ExecuteContextC(ctx)
	return exitStatus(err)
}
