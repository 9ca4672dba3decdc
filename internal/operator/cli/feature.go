package cli

import (
	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
)

func newFeatureCommand() *cobra.Command {
	return family("feature", "Turn kinds of automatic election on or off",
		`Feature flags hold for the whole cluster, survive restarts, and once set outrank
the configuration.

  interface_election  links trigger elections, and count in them
  auto_failover       the role moves without an operator
  preempt             the highest id gets the role back once all is stable`,
		setsFeature("enable NAME", "Turn a feature on, which calls an election", true),
		setsFeature("disable NAME", "Turn a feature off", false),
		remoteCommand(&cobra.Command{Use: "list", Short: "List the features"}, readLimit, listFeatures),
	)
}

func setsFeature(use, short string, enabled bool) *cobra.Command {
	known := completeFromStatus(func(s client.Status) []string {
		return textsOf(s.Features, func(f client.Feature) string { return f.Name })
	})
	cmd := &cobra.Command{Use: use, Short: short, Args: arguments(1, 1), ValidArgsFunction: known}
	return remoteCommand(cmd, changeLimit, func(r *remote, args []string) error {
		return r.change(with(r.client().SetFeature, client.Feature{Name: args[0], Enabled: enabled}))
	})
}

func listFeatures(r *remote, _ []string) error {
	status, err := askSupervisor(r, "features")
	if err != nil {
		return err
	}
	return showList(r, status.Features, func(out *page, features []client.Feature) {
		rows := [][]string{{"FEATURE", "STATE"}}
		for _, feature := range features {
			rows = append(rows, []string{feature.Name, onOff(feature)})
		}
		out.table(rows)
	})
}

func onOff(feature client.Feature) string { return either(feature.Enabled, "on", "off") }
