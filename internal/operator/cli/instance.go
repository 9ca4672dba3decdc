package cli

import (
	"cmp"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/regent/regent/internal/config"
)

// This file decides which of a box's agents, or which file, a command means.

// addClusterFlag gives cmd --cluster, with the box's roles as its completions.
func addClusterFlag(cmd *cobra.Command, usage string) {
	cmd.Flags().String("cluster", "", usage)
	// It fails only for a flag that is not there, or has its completion already.
	_ = cmd.RegisterFlagCompletionFunc("cluster", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		return roleNames(), cobra.ShellCompDirectiveNoFileComp
	})
}

func roleNames() []string {
	return textsOf(boxAgents(), func(a config.Agent) string { return a.Instance.Name() })
}

// namedInstance returns the instance that --cluster names, or else the variable.
// An empty flag is refused: a script's unset variable must not steer another role.
func namedInstance(cmd *cobra.Command) (config.Instance, error) {
	from, name := "--cluster", cmd.Flag("cluster").Value.String()
	if !cmd.Flags().Changed("cluster") {
		if from, name = config.InstanceVariable, os.Getenv(config.InstanceVariable); name == "" {
			return config.MainInstance, nil
		}
	}
	instance, err := config.ParseInstance(name)
	if err != nil {
		return instance, usagef("%s: %w", from, err)
	}
	return instance, nil
}

// source is the flags with which a command is told which configuration to read.
type source struct {
	cmd  *cobra.Command
	path *string
}

func addSourceFlags(cmd *cobra.Command) *source {
	addClusterFlag(cmd, "as regent@`NAME`.service, which reads /etc/regent/NAME.yaml; also REGENT_INSTANCE")
	return &source{cmd, addConfigFlag(cmd)}
}

// resolve takes the file from the first of --config, --cluster, REGENT_CONFIG and REGENT_INSTANCE.
func (s *source) resolve() (path string, instance config.Instance, err error) {
	instance, err = namedInstance(s.cmd)
	if flags := s.cmd.Flags(); flags.Changed("config") || !flags.Changed("cluster") && os.Getenv("REGENT_CONFIG") != "" {
		return *s.path, instance, err
	}
	return instance.Path(), instance, err
}

// findAgent takes the first of --socket, --cluster, REGENT_SOCKET, REGENT_CONFIG,
// REGENT_INSTANCE and regent.service. A box without that may have one instance.
func findAgent(cmd *cobra.Command) (config.Agent, error) {
	socket, flagged := cmd.Flag("socket").Value.String(), cmd.Flags().Changed("cluster")
	switch {
	case socket != "" && flagged:
		return config.Agent{}, usagef("two agents are named; give --cluster or --socket")
	case flagged:
		return agentOfCluster(cmd)
	case socket != "" || os.Getenv("REGENT_SOCKET") != "":
		return config.Agent{Socket: cmp.Or(socket, os.Getenv("REGENT_SOCKET"))}, nil
	}
	instance, err := namedInstance(cmd)
	if err != nil {
		return config.Agent{}, err
	}
	if path := os.Getenv("REGENT_CONFIG"); path != "" {
		return instance.AgentWith(path), nil
	}
	agent := instance.Agent()
	if instance == config.MainInstance && absent(instance.Path()) && !agent.HasSocket() {
		if agents := boxAgents(); len(agents) == 1 && agents[0].HasRun() {
			return agents[0], nil
		}
	}
	return agent, nil
}

// agentOfCluster also accepts the name that a file gives its cluster, which is
// what status and alerts show.
func agentOfCluster(cmd *cobra.Command) (config.Agent, error) {
	instance, err := namedInstance(cmd)
	if err == nil && (!absent(instance.Path()) || instance.Agent().HasSocket()) {
		return instance.Agent(), nil
	}
	for _, agent := range boxAgents() {
		if agent.Cluster != "" && agent.Cluster == cmd.Flag("cluster").Value.String() {
			return agent, nil
		}
	}
	if err != nil {
		return config.Agent{}, err
	}
	return instance.Agent(), nil
}

// boxAgents lists this box's agents. It leaves out a spare copy of a file that
// is in use, and the file of another member of the same cluster.
func boxAgents() (agents []config.Agent) {
	found := config.Agents()
	for _, agent := range found {
		spare := !agent.HasRun() && slices.ContainsFunc(found, func(other config.Agent) bool {
			return other.Cluster == agent.Cluster && other.HasRun()
		})
		if !spare && !slices.ContainsFunc(agents, func(earlier config.Agent) bool {
			return earlier.Socket == agent.Socket || agent.Cluster != "" && earlier.Cluster == agent.Cluster && earlier.Node != agent.Node
		}) {
			agents = append(agents, agent)
		}
	}
	return agents
}

// unreachableMend says what to do about an agent that does not answer.
func unreachableMend(instance config.Instance, oneOfAll bool) string {
	look := "see `systemctl status " + instance.Unit() + "`"
	names := roleNames()
	switch missing := absent(instance.Path()); {
	case !missing && instance != config.MainInstance && !instance.Agent().HasRun():
		return "it has never run on this box; start it with `systemctl enable --now " + instance.Unit() + "`"
	case oneOfAll && !missing:
		return look + "; if the role is retired, move " + instance.Path() + " away"
	case missing && instance != config.MainInstance && len(names) == 0:
		return "there is no " + instance.Path() + ", and this box has no other role"
	case missing && len(names) > 0 && !slices.Contains(names, instance.Name()):
		return "there is no " + instance.Path() + "; name a role of this box with --cluster: " + strings.Join(names, ", ")
	case instance != config.MainInstance:
		return look
	}
	return look + ", or name another with --socket"
}

func absent(path string) bool {
	_, err := os.Stat(path)
	return os.IsNotExist(err)
}
