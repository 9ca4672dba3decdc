package cli

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/config"
)

// RunOptions are what the run command hands to the agent.
type RunOptions struct {
	// Load reads the configuration with the command's flags applied, at the
	// start and for each reload.
	Load    func() (*config.Config, error)
	Version string
}

func newRunCommand(program Program) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent of a supervisor or a witness",
		Long: `Run the agent in the foreground. SIGHUP reloads the configuration. SIGTERM and
SIGINT stop it, and an active hands the role over first.

A flag outranks a REGENT_* variable, which outranks the file.

With --cluster NAME it is the agent of regent@NAME.service, which by default has
its state in /var/lib/regent@NAME and its socket in /run/regent@NAME.`,
		Args: arguments(0, 0),
	}
	source, flags := addSourceFlags(cmd), addAgentFlags(cmd, "member")
	cmd.Flags().StringVar(&flags.KeyFile, "key-file", "", "the `file` with the cluster key")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		path, instance, err := source.resolve()
		if err != nil {
			return err
		}
		if instance == config.MainInstance && cmd.Flags().Changed("cluster") {
			return usagef("regent.yaml is the file of regent.service; run that, or give the role's file another name")
		}
		// The commands that hooks and checks run then reach this agent.
		if flags.Instance = instance; instance != config.MainInstance {
			if err := os.Setenv(config.InstanceVariable, instance.Name()); err != nil {
				return err
			}
		}
		load := func() (*config.Config, error) {
			c, err := config.Load(path, *flags)
			if err == nil && c.Kind() == config.KindManagedNode {
				return nil, usagef("%s is a managed node's file, with fleet.key_file and no key_file; use `regent follow` here", c.Path)
			}
			return c, err
		}
		return program.Run(cmd.Context(), RunOptions{Load: load, Version: program.Version})
	}
	return cmd
}
