package cli

import (
	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/config"
)

// newUnitsCommand serves the polkit rule, which runs it as polkit's own user.
func newUnitsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:    "units",
		Short:  "List the systemd units that the configuration lets the agent start and stop",
		Hidden: true,
		Args:   arguments(0, 0),
	}
	path := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		units, err := config.Units(*path)
		if err != nil {
			return err
		}
		var out page
		for _, unit := range units {
			out.line(unit)
		}
		return out.writeTo(cmd.OutOrStdout())
	}
	return cmd
}
