package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/sys/text"
)

func newDataCommand() *cobra.Command {
	put := &cobra.Command{
		Use: "put KEY [FILE]", Short: "Store a document, from a file or standard input", Args: arguments(1, 2),
		Example:           "  regent data put frr.conf /etc/frr/frr.conf",
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	get := &cobra.Command{
		Use: "get KEY", Short: "Write a document to standard output", Args: arguments(1, 1),
		Long: `Write a document to standard output, byte for byte. Only on a terminal are control
characters spelled out. With --json the value is in base64.`,
	}
	watch := &cobra.Command{
		Use: "watch [PREFIX]", Short: "Print a line for each change, until interrupted", Args: arguments(0, 1),
		Long: `Print "put" or "delete", the version and the key for each change to a document
whose key begins with PREFIX. "sync" comes first, and again whenever any document
may have changed: read what you need afresh.`,
	}
	return family("data", "Read and write the replicated documents",
		`The cluster keeps named documents on every supervisor and managed node. Only the
active accepts writes. Limits: 1 MiB a document, 10,000 documents, 64 MiB in all.`,
		remoteCommand(put, changeLimit, putDocument),
		remoteCommand(get, readLimit, getDocument),
		remoteCommand(&cobra.Command{Use: "rm KEY", Short: "Remove a document", Args: arguments(1, 1)}, changeLimit, removeDocument),
		remoteCommand(&cobra.Command{Use: "list", Short: "List the documents"}, readLimit, listDocuments),
		remoteCommand(watch, streaming, watchDocuments),
	)
}

func putDocument(r *remote, args []string) error {
	value, err := readValue(r.cmd, args[1:])
	if err != nil {
		return fmt.Errorf("nothing was stored: %w", err)
	}
	receipt, err := askToChange(r, func(ctx context.Context) (client.Receipt, error) {
		return r.client().Put(ctx, args[0], value)
	})
	if err != nil {
		return err
	}
	return showReceipt(r, receipt, fmt.Sprintf("stored %s (%s)", args[0], size(int64(len(value)))))
}

// readValue reads from the file, if one is named. It stops one byte past the
// limit, which is enough to be refused, and gives way to an interrupt.
func readValue(cmd *cobra.Command, file []string) ([]byte, error) {
	type result struct {
		value []byte
		err   error
	}
	read := func() ([]byte, error) {
		source := cmd.InOrStdin()
		if len(file) > 0 && file[0] != "-" {
			opened, err := os.Open(file[0])
			if err != nil {
				return nil, err
			}
			defer func() { _ = opened.Close() }() // It was only read.
			source = opened
		} else if isTerminal(source) {
			cmd.PrintErrln("Reading the document from the terminal; end it with Ctrl-D.")
		}
		return io.ReadAll(io.LimitReader(source, client.MaxDocumentSize+1))
	}
	done := make(chan result, 1)
	go func() {
		value, err := read()
		done <- result{value, err}
	}()
	select {
	case got := <-done:
		return got.value, got.err
	case <-cmd.Context().Done():
		return nil, context.Cause(cmd.Context())
	}
}

func removeDocument(r *remote, args []string) error {
	receipt, err := askToChange(r, with(r.client().Delete, args[0]))
	if err != nil {
		return err
	}
	return showReceipt(r, receipt, "removed "+args[0])
}

func showReceipt(r *remote, receipt client.Receipt, done string) error {
	return show(r, receipt, func(out *page, receipt client.Receipt) {
		out.linef("%s: version %s, %d %s", done, receipt.Version, receipt.Copies, either(receipt.Copies == 1, "copy", "copies"))
		if receipt.Copies <= 1 {
			out.line("warning: NOT replicated: this box has the only copy of the change until a standby gets it")
		}
	})
}

func getDocument(r *remote, args []string) error {
	value, err := ask(r, with(r.client().Get, args[0]))
	if err != nil {
		return err
	}
	out := r.cmd.OutOrStdout()
	if *r.json {
		return printJSON(out, struct {
			Key   string `json:"key"`
			Value []byte `json:"value"`
		}{args[0], value})
	}
	if isTerminal(out) {
		value = []byte(readable(string(value)))
	}
	_, err = out.Write(value)
	return err
}

// readable keeps a document's lines and tabs, and spells out its other control characters.
func readable(value string) string {
	var out strings.Builder
	for line := range strings.Lines(value) {
		cells := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		out.WriteString(strings.Join(textsOf(cells, text.Safe), "\t") + "\n")
	}
	return out.String()
}

func listDocuments(r *remote, _ []string) error {
	documents, err := ask(r, r.client().List)
	if err != nil {
		return err
	}
	return showList(r, documents, func(out *page, documents []client.Document) {
		if len(documents) == 0 {
			out.line("There are no documents.")
			return
		}
		rows := [][]string{{"KEY", "SIZE", "VERSION"}}
		for _, d := range documents {
			rows = append(rows, []string{d.Key, size(d.Size), d.Version.String()})
		}
		out.table(rows)
	})
}

func watchDocuments(r *remote, args []string) error {
	prefix := strings.Join(args, "")
	return printStream(r, r.client().Watch(r.cmd.Context(), prefix), func(change client.DataChange) string {
		return fmt.Sprintf("%s %s %s", change.Kind, change.Version, change.Key)
	})
}
