package cli

import (
	"cmp"
	"encoding/json"
	"io"
	"os"

	"github.com/spf13/cobra"
)

// addConfigFlag gives cmd --config. The path is there once the flags are parsed.
func addConfigFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", defaultConfigPath(), "the configuration `file`; also REGENT_CONFIG")
}

func defaultConfigPath() string {
	return cmp.Or(os.Getenv("REGENT_CONFIG"), "/etc/regent/regent.yaml")
}

// addJSONFlag gives cmd --json.
func addJSONFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("json", false, "print JSON")
}

// printJSON writes value as indented JSON.
func printJSON[T any](w io.Writer, value T) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(value)
}
