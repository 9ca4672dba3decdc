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
	path := addConfigFlag(cmd)
	var flags config.Overrides
	for _, flag := range []struct {
		value       *string
		name, usage string
	}{
		{&flags.Node, "node", "this node's `name`"},
		{&flags.Socket, "socket", "the `path` of the socket to listen on"},
		{&flags.StateDir, "state-dir", "the `directory` for state"},
		{&flags.LogLevel, "log-level", "the lowest `level` that is logged"},
		{&flags.LogFormat, "log-format", "the log's `format`: auto, journal, text or json"},
		{&flags.HTTPListen, "http-listen", "the `address` for metrics and health"},
	} {
		cmd.Flags().StringVar(flag.value, flag.name, "", flag.usage)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		load := func() (*config.Config, error) { return config.Load(*path, flags) }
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
