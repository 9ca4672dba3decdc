package cli

import (
	"runtime"

	"github.com/spf13/cobra"
)

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the release of this binary; status has that of the running agent",
		Args:  arguments(0, 0),
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		build := struct {
			Version  string `json:"version"`
			Go       string `json:"go"`
			Platform string `json:"platform"`
		}{cmd.Root().Version, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), build)
		}
		var out page
		out.linef("regent %s (%s, %s)", build.Version, build.Go, build.Platform)
		return out.writeTo(cmd.OutOrStdout())
	}
	return cmd
}
