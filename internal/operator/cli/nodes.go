package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
)

func newNodesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "nodes",
		Short: "List the managed nodes, and which supervisors hear them",
		Long: `List the known managed nodes. One is stale from a failover or restart until it
confirms that it is alive, and failed when the active has stopped hearing it.`,
	}
	forget := &cobra.Command{
		Use: "forget NAME", Short: "Forget a retired managed node, so that it no longer counts as missing", Args: arguments(1, 1),
	}
	cmd.AddCommand(remoteCommand(forget, changeLimit, func(r *remote, args []string) error {
		return r.change(with(r.client().ForgetNode, args[0]))
	}))
	return remoteCommand(cmd, readLimit, func(r *remote, _ []string) error {
		nodes, err := ask(r, r.client().Nodes)
		if err != nil {
			return err
		}
		return showList(r, nodes, renderNodes)
	})
}

func renderNodes(out *page, nodes []client.Node) {
	if len(nodes) == 0 {
		out.line("No managed node is known.")
		return
	}
	var supervisors []string
	for _, node := range nodes {
		for _, reach := range node.Reach {
			if !slices.Contains(supervisors, reach.Supervisor) {
				supervisors = append(supervisors, reach.Supervisor)
			}
		}
	}
	header := []string{"NAME", "STATE", "LAST HEARD"}
	rows := [][]string{append(header, textsOf(supervisors, func(name string) string { return "HEARD BY " + name })...)}
	for _, node := range nodes {
		row := []string{node.Name, either(node.State == client.NodeFailed, "FAILED", string(node.State)), ago(node.Age)}
		for _, name := range supervisors {
			cell := "-"
			if i := slices.IndexFunc(node.Reach, func(r client.Reach) bool { return r.Supervisor == name }); i >= 0 {
				cell = either(node.Reach[i].Heard, "yes", "NO")
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	out.table(rows)
}
