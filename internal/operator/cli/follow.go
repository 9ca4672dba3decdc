package cli

import (
	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/fleet/nodeagent"
)

func newFollowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "follow",
		Short: "Run the agent of a managed node",
		Long: `Register with the supervisors, follow the active, keep a copy of the documents,
and run the on_change hook when either changes. SIGHUP reloads the configuration.

The configuration has fleet.key_file and no key_file. A flag outranks a REGENT_*
variable, which outranks the file.`,
		Args: arguments(0, 0),
	}
	path, flags := addConfigFlag(cmd), addAgentFlags(cmd, "node")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		load := func() (*config.Config, error) { return config.Load(*path, *flags) }
		c, err := load()
		if err != nil {
			return err
		}
		if c.Kind() != config.KindManagedNode {
			return usagef("%s is the file of %s %s; use `regent run` here, or give a managed node a file with fleet.key_file and no key_file", c.Path, c.Kind(), c.Node)
		}
		return nodeagent.Run(cmd.Context(), nodeagent.Options{Config: c, Load: load, Version: cmd.Root().Version, Stderr: cmd.ErrOrStderr()})
	}
	return cmd
}
