package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/sys/text"
)

func newKeyCommand() *cobra.Command {
	return family("key", "Make a cluster key, or the managed nodes' key file", "", newKeyNewCommand(), newKeyNodeCommand())
}

func newKeyNewCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "new",
		Short: "Print a fresh line for the cluster key file",
		Long: `New prints a random key and changes no file. To rotate the cluster key, finish
each step on every member, with a reload, before you begin the next:

  1. Add the new line below the old one.
  2. Move the new line to the top.
  3. Remove the old line.`,
		Example: "  regent key new >> " + config.DefaultKeyFile,
		Args:    arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), keys.Generate().Line())
			return err
		},
	}
}

func newKeyNodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node",
		Short: "Write the managed nodes' key file from the cluster key",
		Long: `Node derives one node key from each line of the cluster key file, and writes
them to fleet.key_file. Run it on a supervisor and copy the file to the managed
nodes. A node key cannot speak as a supervisor.

An earlier node key file is replaced. Any other file is kept, unless --force
is given.`,
		Args: arguments(0, 0),
	}
	source := addSourceFlags(cmd)
	output := cmd.Flags().StringP("output", "o", "", "write this `file` instead of fleet.key_file")
	force := cmd.Flags().Bool("force", false, "replace a file that holds no node keys")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		path, instance, err := source.resolve()
		if err != nil {
			return err
		}
		c, err := config.LoadSettings(path, config.Overrides{Instance: instance})
		if err != nil {
			return err
		}
		if *output == "" {
			*output = c.Fleet.KeyFile
		}
		if err := writeNodeKeys(c, *output, *force); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %[1]s. Copy it to each managed node, and there run:\n  %[2]s\n",
			text.Safe(*output), text.Safe(keys.OwnerCommand(*output)))
		return err
	}
	return cmd
}

func writeNodeKeys(c *config.Config, output string, force bool) error {
	switch {
	case c.Kind() == config.KindManagedNode:
		return usagef("%s is a managed node's file, which names no cluster key; run this on a supervisor", c.Path)
	case output == "":
		return usagef("%s does not set fleet.key_file; set it, or name a file with --output", c.Path)
	case sameFile(output, c.KeyFile), sameFile(output, c.Path):
		return usagef("%s is the cluster key or the configuration; name another file", output)
	}
	ring, err := keys.Read(c.KeyFile)
	if err != nil {
		return usageError{err}
	}
	if _, err := keys.ReadNode(output); err != nil && !errors.Is(err, fs.ErrNotExist) && !force {
		return fmt.Errorf("%s exists and cannot be read as a node key file; add --force to replace it", output)
	}
	if err := keys.Replace(output, nodeKeyLines(ring, c.Cluster)...); err != nil {
		return fmt.Errorf("cannot write %s: %w", output, err)
	}
	return nil
}

func nodeKeyLines(ring keys.Ring, cluster string) []string {
	lines := make([]string, len(ring))
	for i, key := range ring {
		lines[i] = keys.NodeKeyFor(key, cluster).Line()
	}
	return lines
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
