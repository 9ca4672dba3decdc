package cli

import (
	"cmp"
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
)

// addConfigFlag gives cmd --config. The path is there once the flags are parsed.
func addConfigFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", defaultConfigPath(), "the configuration `file`; also REGENT_CONFIG")
}

func defaultConfigPath() string {
	return cmp.Or(os.Getenv("REGENT_CONFIG"), config.MainInstance.Path())
}

// addAgentFlags gives cmd the settings that both agents take as flags. The
// help calls this box by noun. The settings are there when cmd runs.
func addAgentFlags(cmd *cobra.Command, noun string) *config.Overrides {
	var flags config.Overrides
	cmd.Flags().StringVar(&flags.Node, "node", "", "this "+noun+"'s `name`")
	cmd.Flags().StringVar(&flags.Socket, "socket", "", "the `path` of the socket to listen on")
	cmd.Flags().StringVar(&flags.StateDir, "state-dir", "", "the `directory` for state")
	cmd.Flags().StringVar(&flags.LogLevel, "log-level", "", "the lowest `level` that is logged")
	cmd.Flags().StringVar(&flags.LogFormat, "log-format", "", "the log's `format`: auto, journal, text or json")
	cmd.Flags().StringVar(&flags.HTTPListen, "http-listen", "", "the `address` for metrics and health; empty for none")
	cmd.PreRun = func(*cobra.Command, []string) {
		flags.NoHTTP = flags.HTTPListen == "" && cmd.Flags().Changed("http-listen")
	}
	return &flags
}

// addJSONFlag gives cmd --json.
func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON")
}

// addForFlag gives cmd --for. It refuses zero, which the API takes for "no
// expiry": a script's miscalculation must not leave a veto in place for ever.
func addForFlag(cmd *cobra.Command, lifetime *client.Seconds) {
	cmd.Flags().Func("for", "end it by itself after this `duration`, such as 30m or 2h", func(text string) error {
		d, err := time.ParseDuration(text)
		if err != nil || d <= 0 {
			return errors.New("give a positive duration with a unit, such as 90s, 30m or 48h")
		}
		*lifetime = client.Seconds(d.Seconds())
		return nil
	})
}
