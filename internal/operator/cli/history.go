package cli

import (
	"cmp"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
)

func newHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history",
		Short: "List past elections, oldest first",
	}
	last := cmd.Flags().UintP("last", "n", 0, "list only the last `N`")
	tables := cmd.Flags().Bool("tables", false, "set the candidates of each side by side")
	return remoteCommand(cmd, readLimit, func(r *remote, _ []string) error {
		elections, err := ask(r, r.client().History)
		if err != nil {
			return err
		}
		if n := uint(len(elections)); *last > 0 && *last < n {
			elections = elections[n-*last:]
		}
		return showList(r, elections, func(out *page, elections []client.Election) {
			renderHistory(out, elections, *tables)
		})
	})
}

func renderHistory(out *page, elections []client.Election, tables bool) {
	if len(elections) == 0 {
		out.line("This agent knows of no election.")
	}
	for _, e := range elections {
		move := cmp.Or(e.From, "nobody") + " -> " + cmp.Or(e.To, "nobody")
		if e.From == e.To && e.To != "" {
			move = e.To + " again"
		}
		cause := "trigger " + e.Trigger
		if e.By != "" {
			cause += " (" + e.By + ")"
		}
		if e.Criterion != "" {
			cause += ", decided by " + e.Criterion
		}
		out.linef("%s  epoch %d  %s  %s", moment(e.Time), e.Epoch, move, cause)
		if e.Reason != "" {
			out.line("    " + e.Reason)
		}
		if tables {
			out.gap()
			renderCriteria(out, e.Table)
			out.gap()
		}
	}
}

func newEventsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Print what the agent sees and does, as it happens",
		Long: `Print what the agent sees and does from now on, until interrupted. With --json
each event is one line. The command ends with exit status 3 if the agent stops.`,
	}
	return remoteCommand(cmd, streaming, func(r *remote, _ []string) error {
		return printStream(r, r.client().Events(cmd.Context()), func(e client.Event) string {
			return fmt.Sprintf("%s  %-7s  %-8s  %s", moment(e.Time), e.Level, e.Event, e.Message)
		})
	})
}
