package cli

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
)

const maintenanceVeto = "maintenance"

const vetoHelp = `While any veto is held, no automatic election moves the role, even if the active
dies, unless every veto was set with --allow-takeover. Vetoes hold for the whole
cluster, and survive restarts.`

func newMaintenanceCommand() *cobra.Command {
	name := func([]string) string { return maintenanceVeto }
	return family("maintenance", "Freeze the roles for planned work, or release them",
		`Set or lift the veto "maintenance".`+"\n\n"+vetoHelp,
		vetoAddCommand(&cobra.Command{
			Use: "on", Short: "Freeze the roles", Long: vetoHelp,
			Example: `  regent maintenance on --reason "CHG-12: new switch" --for 2h
  regent maintenance on --all --for 2h`,
		}, name),
		vetoRemoveCommand(&cobra.Command{Use: "off", Short: "Release the roles; done also if they were not frozen"}, name),
	)
}

func newVetoCommand() *cobra.Command {
	name := func(args []string) string { return args[0] }
	held := completeFromStatus(func(s client.Status) []string {
		return textsOf(s.Vetoes, func(v client.Veto) string { return v.Name })
	})
	return family("veto", "Hold back automatic elections under a name", vetoHelp,
		vetoAddCommand(&cobra.Command{
			Use: "add NAME", Short: "Set a veto, or replace the one of that name", Long: vetoHelp, Args: arguments(1, 1),
			Example: `  regent veto add backup --reason "nightly dump" --for 20m --allow-takeover`,
		}, name),
		vetoRemoveCommand(&cobra.Command{Use: "remove NAME", Short: "Lift a veto", Args: arguments(1, 1), ValidArgsFunction: held}, name),
		remoteCommand(&cobra.Command{Use: "list", Short: "List the vetoes that are held"}, readLimit, listVetoes),
	)
}

func vetoAddCommand(cmd *cobra.Command, name func(args []string) string) *cobra.Command {
	var veto client.VetoRequest
	cmd.Flags().StringVar(&veto.Reason, "reason", "", "why, for whoever finds it; any `text`")
	cmd.Flags().BoolVar(&veto.AllowTakeover, "allow-takeover", false, "still replace an active that dies")
	addForFlag(cmd, &veto.For)
	addAllFlag(cmd, "set it in every cluster that this box is a member of")
	return remoteCommand(cmd, changeLimit, func(r *remote, args []string) error {
		veto.Name = name(args)
		add := func(r *remote) (client.Change, error) { return askToChange(r, with(r.client().AddVeto, veto)) }
		if wantsAll(cmd) {
			return showAll(r, askMembers(r, add), renderChanges)
		}
		return showChange(r, add)
	})
}

// vetoRemoveCommand fails for a name that is not held, which may be a typo while the
// veto that was meant stays. "maintenance off" has no name to mistype.
func vetoRemoveCommand(cmd *cobra.Command, name func(args []string) string) *cobra.Command {
	addAllFlag(cmd, "lift it in every cluster that this box is a member of")
	return remoteCommand(cmd, changeLimit, func(r *remote, args []string) error {
		remove := func(r *remote) (client.Change, error) {
			change, err := askToChange(r, with(r.client().RemoveVeto, name(args)))
			if len(args) == 0 && errors.Is(err, client.ErrNotFound) {
				return client.Change{Message: "maintenance was not on"}, nil
			}
			return change, err
		}
		if !wantsAll(cmd) {
			return showChange(r, remove)
		}
		answers := askMembers(r, remove)
		// The name is no typo if some cluster knew it.
		known := slices.ContainsFunc(answers, func(a answer[client.Change]) bool { return a.err == nil })
		for i, a := range answers {
			if known && errors.Is(a.err, client.ErrNotFound) {
				answers[i].value, answers[i].err = client.Change{Message: "the veto was not held"}, nil
			}
		}
		return showAll(r, answers, renderChanges)
	})
}

func listVetoes(r *remote, _ []string) error {
	status, err := askSupervisor(r, "vetoes")
	if err != nil {
		return err
	}
	return showList(r, status.Vetoes, func(out *page, vetoes []client.Veto) {
		if len(vetoes) == 0 {
			out.line("No veto is held.")
			return
		}
		rows := [][]string{{"NAME", "BY", "AGE", "ENDS", "TAKEOVER", "REASON"}}
		for _, v := range vetoes {
			ends := either(v.ExpiresIn > 0, "in "+span(v.ExpiresIn), "when lifted")
			rows = append(rows, []string{v.Name, v.By + " on " + v.On, span(v.Age), ends, either(v.AllowTakeover, "allowed", "blocked"), v.Reason})
		}
		out.table(rows)
	})
}

// askSupervisor gets the status, and refuses on a managed node. That does not know
// the list that is asked for, and an empty one would read as "there are none".
func askSupervisor(r *remote, what string) (client.Status, error) {
	status, err := ask(r, r.client().Status)
	if err == nil && status.Role == client.RoleFollower {
		err = &client.Error{Code: client.ErrRefused, Message: "this is a managed node, which does not know the " + what + "; run the command on a supervisor"}
	}
	return status, err
}
