// Command regent-lab shows and measures regent in network namespaces of its own making.
package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/testing/demo"
	"github.com/regent/regent/internal/testing/lab"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

// job is what a command does inside the sandbox.
type job func() error

func main() {
	// The command line only chooses the job, so help and bad usage need no namespaces.
	var chosen job
	if err := newRoot(&chosen).Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "regent-lab:", err)
		os.Exit(exitUsage)
	}
	if chosen == nil {
		return
	}
	os.Exit(lab.Sandbox(func() int {
		err := preferNeighbour()
		if err == nil {
			err = chosen()
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "regent-lab:", err)
			return exitFailed
		}
		return 0
	}))
}

func newRoot(chosen *job) *cobra.Command {
	root := &cobra.Command{
		Use:   "regent-lab",
		Short: "Show and measure regent in network namespaces",
		Long: `Show and measure regent in network namespaces. It needs no root, leaves the
machine's own network alone, and leaves nothing behind when it is interrupted.

It runs the regent that ` + lab.BinaryVariable + ` names, or else the one beside it, or else
builds one from the source tree around the working directory.`,
		SilenceErrors: true, SilenceUsage: true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.AddCommand(newBenchCommand(chosen), &cobra.Command{
		Use:   "demo",
		Short: "Take two agents through cable faults, maintenance, a rig and a crash",
		Args:  cobra.NoArgs,
		Run:   func(*cobra.Command, []string) { *chosen = func() error { return demo.Run(os.Stdout) } },
	})
	return root
}

// preferNeighbour has the lab use the regent that was built along with this program.
func preferNeighbour() error {
	self, err := os.Executable()
	if err != nil || os.Getenv(lab.BinaryVariable) != "" {
		return err
	}
	if neighbour, missing := exec.LookPath(filepath.Join(filepath.Dir(self), "regent")); missing == nil {
		return os.Setenv(lab.BinaryVariable, neighbour)
	}
	return nil
}
