// Command manuals writes regent's manual pages and shell completions from its
// tree of commands. It is a program of its own to keep the Markdown and roff
// code out of the agent.
package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/regent/regent/internal/operator/cli"
)

func main() {
	version := flag.String("version", "dev", "the release that the pages name")
	flag.Parse()
	if flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: manuals [-version V] DIR")
		os.Exit(2)
	}
	if err := generate(flag.Arg(0), *version); err != nil {
		fmt.Fprintln(os.Stderr, "manuals:", err)
		os.Exit(1)
	}
}

func generate(dir, version string) error {
	root := cli.NewRoot(cli.Program{Version: version})
	root.DisableAutoGenTag = true
	return errors.Join(
		write(filepath.Join(dir, "bash", "regent"), func(w io.Writer) error { return root.GenBashCompletionV2(w, true) }),
		write(filepath.Join(dir, "zsh", "_regent"), root.GenZshCompletion),
		write(filepath.Join(dir, "fish", "regent.fish"), func(w io.Writer) error { return root.GenFishCompletion(w, true) }),
		writePages(filepath.Join(dir, "man1"), root),
	)
}

// writePages writes a page for cmd and for each visible command below it.
func writePages(dir string, cmd *cobra.Command) error {
	for _, child := range cmd.Commands() {
		if !child.IsAvailableCommand() {
			continue
		}
		if err := writePages(dir, child); err != nil {
			return err
		}
	}
	header := &doc.GenManHeader{Section: "1", Source: "regent " + cmd.Root().Version, Manual: "Regent Manual"}
	name := strings.ReplaceAll(cmd.CommandPath(), " ", "-") + ".1.gz"
	return write(filepath.Join(dir, name), func(w io.Writer) error {
		packed := gzip.NewWriter(w)
		return errors.Join(doc.GenMan(cmd, header, packed), packed.Close())
	})
}

func write(path string, render func(io.Writer) error) error {
	var content bytes.Buffer
	if err := render(&content); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o644)
}
