package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/sys/text"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE]...",
		Short: "Validate a configuration and its key file",
		Long: `Check reads the configuration as the agent would, REGENT_* variables included,
and reports every fault with its file, line and mend. It also warns of what is
allowed but probably not meant, such as an interface, a program or a unit that
this box lacks. It runs no hook and no check, and asks an OCF agent only for
its meta-data and to validate its parameters. A command that cannot work is a
fault here, though an agent would start with it.

It compares the file with those of the other roles beside it: no two may claim
one port, address, unit, watchdog, state directory or socket. On a box without
regent.yaml, it checks the file of every role.

The exit status is 2 if there is a fault, and 0 if there are only warnings.
With --json it prints the effective configuration, which holds no key, or else
the faults: one value for each file.`,
		Example: "  regent check\n  regent check --config new.yaml --node b\n  regent check --json | jq .heartbeat",
	}
	source, asJSON := addSourceFlags(cmd), addJSONFlag(cmd)
	all := addAllFlag(cmd, "check the file of every role on this box")
	var flags config.Overrides
	cmd.Flags().StringVar(&flags.Node, "node", "", "check as the box with this `name`")
	cmd.Flags().StringVar(&flags.Socket, "socket", "", "check with this `path` as the socket")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		files, err := source.toCheck(args, *all)
		if err != nil {
			return err
		}
		var failed error
		for _, file := range files {
			flags.Instance = file.instance
			failed = cmp.Or(failed, reportCheck(cmd, config.Examine(file.path, flags), *asJSON))
		}
		return failed
	}
	return cmd
}

// roleFile is a configuration, and the agent as which it is read.
type roleFile struct {
	path     string
	instance config.Instance
}

// toCheck returns the files that the arguments and flags of check mean.
func (s *source) toCheck(args []string, all bool) (files []roleFile, err error) {
	path, instance, err := s.resolve()
	switch {
	case err != nil:
		return nil, err
	case len(args) > 0 && (all || s.cmd.Flags().Changed("config")):
		return nil, usagef("two files are named; give FILE or %s", either(all, "--all", "--config"))
	case len(args) > 0:
		if !s.cmd.Flags().Changed("cluster") {
			instance = config.MainInstance
		}
		for _, arg := range args {
			files = append(files, roleFile{arg, instance})
		}
		return files, nil
	}
	if all || path == config.MainInstance.Path() && !s.cmd.Flags().Changed("config") && absent(path) {
		for _, instance := range config.Instances() {
			// A supervisor keeps the managed nodes' file only to hand it out.
			if instance == config.MainInstance || !instance.Agent().ManagedNode {
				files = append(files, roleFile{instance.Path(), instance})
			}
		}
	}
	if files == nil {
		files = []roleFile{{path, instance}}
	}
	return files, nil
}

func reportCheck(cmd *cobra.Command, report config.Report, asJSON bool) error {
	if report.Config != nil {
		report.Warnings = append(report.Warnings, keyOwnerWarnings(report.Config)...)
	}
	if err := printFindings(cmd.ErrOrStderr(), report); err != nil {
		return err
	}
	out := cmd.OutOrStdout()
	switch {
	case report.Faults == nil && asJSON:
		return printJSON(out, report.Config)
	case report.Faults == nil:
		_, err := fmt.Fprintln(out, text.Safe(checkVerdict(report)))
		return err
	case asJSON:
		findings := map[string][]config.Fault{"faults": report.Faults, "warnings": append([]config.Fault{}, report.Warnings...)}
		if err := printJSON(out, findings); err != nil {
			return err
		}
	}
	return reported(exitUsage)
}

// printFindings writes the faults last, where the eye finds them.
func printFindings(w io.Writer, report config.Report) error {
	var lines strings.Builder
	for _, warning := range report.Warnings {
		lines.WriteString("warning: " + text.Safe(warning.String()) + "\n")
	}
	for _, fault := range report.Faults {
		lines.WriteString("error: " + text.Safe(fault.String()) + "\n")
	}
	_, err := io.WriteString(w, lines.String())
	return err
}

func checkVerdict(report config.Report) string {
	c := report.Config
	verdict := fmt.Sprintf("%s is valid: %s is a %s of %s", c.Path, c.Node, c.Kind(), c.Cluster)
	if c.Kind() != config.KindManagedNode {
		verdict += fmt.Sprintf(", in %s mode", c.Mode())
	}
	return verdict + "."
}

// keyOwnerWarnings catches what root's own reading of a key file cannot: that
// the packaged agent could not read it, as after scp, or that operators can.
func keyOwnerWarnings(c *config.Config) []config.Fault {
	agent, packaged := keys.PackagedAgent()
	if !packaged || os.Geteuid() != 0 || c.KeyFile == os.DevNull { // the key is then in a variable
		return nil
	}
	key, file := "key_file", c.KeyFile
	if c.Kind() == config.KindManagedNode {
		key, file = "fleet.key_file", c.Fleet.KeyFile
	}
	advice := agent.Advice(file)
	if advice == nil {
		return nil
	}
	return []config.Fault{{File: file, Key: key, Problem: advice.Problem, Mend: advice.Mend}}
}
