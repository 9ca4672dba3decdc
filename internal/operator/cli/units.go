package cli

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/sys/platform"
	"github.com/regent/regent/internal/sys/unitproxy"
	"github.com/regent/regent/systemd"
)

// newUnitsCommand serves the polkit rule, which runs it as polkit's own user,
// and regent-units.socket, which runs it as root.
func newUnitsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:    "units",
		Short:  "List the systemd units that the configurations let the agents start and stop",
		Hidden: true,
		Args:   arguments(0, 0),
	}
	path := addConfigFlag(cmd)
	serve := cmd.Flags().Bool("serve", false, "answer the agent's request on standard input, which is a socket")
	listed := func() ([]string, error) {
		if *path != config.MainInstance.Path() {
			return config.Units(*path)
		}
		return config.GrantedUnits()
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *serve {
			var manager systemd.Units
			defer manager.Close()
			return unitproxy.Server{
				Manager: &manager, Listed: listed, Memory: unitproxy.Memory,
				Commands: config.GrantedCommands, Execute: hooks.Executor(config.VetForRoot),
			}.Serve(cmd.Context(), os.Stdin)
		}
		names, err := listed()
		if err != nil && len(names) == 0 { // One role's half-edited file must not cost another its units.
			return err
		}
		var out page
		known := platform.Units(cmd.Context(), names)
		for _, name := range names {
			out.line(name)
			// systemd asks polkit about a unit's primary name, never about an alias.
			if unit, ok := known[name]; ok && unit.Name != name {
				out.line(unit.Name)
			}
		}
		return out.writeTo(cmd.OutOrStdout())
	}
	return cmd
}
