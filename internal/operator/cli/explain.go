package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
)

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain",
		Short: "Show who would win an election now, and why",
		Long: `Set the candidates side by side, mark the criterion that decides, and say what
holds an election back. The first criterion that differs decides. Nothing is changed.`,
		Example: "  regent explain --if-down b:bond0",
	}
	var ifDown []client.Assumption
	cmd.Flags().Func("if-down", "suppose that `NODE:GROUP` is down; may be repeated", func(text string) error {
		assumption, err := api.ParseAssumption(text)
		ifDown = append(ifDown, assumption)
		return err
	})
	return remoteCommand(cmd, readLimit, func(r *remote, _ []string) error {
		explanation, err := ask(r, func(ctx context.Context) (client.Explanation, error) {
			return r.client().Explain(ctx, ifDown...)
		})
		if err != nil {
			return err
		}
		return show(r, explanation, renderExplanation)
	})
}

func renderExplanation(out *page, e client.Explanation) {
	if len(e.IfDown) > 0 {
		groups := textsOf(e.IfDown, func(a client.Assumption) string { return a.Group + " on " + a.Node })
		out.linef("Supposing that %s %s down:", strings.Join(groups, " and "), either(len(groups) == 1, "is", "are"))
		out.gap()
	}
	renderCriteria(out, e.Table)
	out.gap()
	out.line(verdict(e))
	out.list("Faults:", e.Faults)
	out.list("An election is held back:", e.HeldBack)
}

func renderCriteria(out *page, table client.Table) {
	if len(table.Candidates) == 0 {
		return
	}
	rows := [][]string{slices.Concat([]string{"  criterion"}, table.Candidates)}
	for _, row := range table.Rows {
		rows = append(rows, slices.Concat(
			[]string{either(row.Deciding, "> ", "  ") + row.Criterion},
			row.Values,
			[]string{either(row.Deciding, "<- decides", "")},
		))
	}
	out.table(rows)
}

func verdict(e client.Explanation) string {
	if e.Winner == "" {
		return fmt.Sprintf("Nobody would win an election; %s is active.", cmp.Or(e.Active, "nobody"))
	}
	wins := e.Winner + " wins"
	if i := slices.IndexFunc(e.Rows, func(row client.Row) bool { return row.Deciding }); i >= 0 {
		wins += fmt.Sprintf(" on %q", e.Rows[i].Criterion)
	} else if len(e.Candidates) == 1 {
		wins += " as the only candidate"
	}
	switch e.Active {
	case e.Winner:
		return wins + ", and is active: an election would move nothing."
	case "":
		return wins + "; nobody is active."
	}
	return fmt.Sprintf("%s: an election would move the role from %s to %s.", wins, e.Active, e.Winner)
}
