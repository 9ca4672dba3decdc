package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
)

// addAllFlag gives cmd --all, which excludes the flags that name one agent.
func addAllFlag(cmd *cobra.Command, usage string) *bool {
	all := cmd.Flags().Bool("all", false, usage)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		for _, name := range []string{"cluster", "socket", "config"} {
			if *all && cmd.Flags().Changed(name) {
				return errors.New("--all means every role, and --" + name + " names one; give one of the two")
			}
		}
		return nil
	}
	return all
}

func wantsAll(cmd *cobra.Command) bool {
	all, err := cmd.Flags().GetBool("all")
	return all && err == nil
}

// answer is what one of the box's agents said.
type answer[T any] struct {
	config.Agent
	value T
	err   error
}

func (a answer[T]) cluster() string { return cmp.Or(a.Cluster, a.Instance.Name()) }

// unused is true of a file with which no agent was ever started here.
func (a answer[T]) unused() bool { return errors.Is(a.err, client.ErrUnreachable) && !a.HasRun() }

// MarshalJSON gives the value's own fields with "cluster" and "unit", or those two with "error".
func (a answer[T]) MarshalJSON() ([]byte, error) {
	fields, texts := map[string]json.RawMessage{}, map[string]string{"cluster": a.cluster(), "unit": a.Instance.Unit() + ".service"}
	if a.err != nil {
		texts["error"] = a.err.Error()
	}
	err := mergeFields(fields, texts)
	if a.err == nil {
		err = errors.Join(err, mergeFields(fields, a.value))
	}
	encoded, encodeErr := encodeJSON(fields, "")
	return []byte(encoded), errors.Join(err, encodeErr)
}

func mergeFields[T any](fields map[string]json.RawMessage, object T) error {
	encoded, err := encodeJSON(object, "")
	if err != nil {
		return err
	}
	return json.Unmarshal([]byte(encoded), &fields)
}

// askAll asks every agent on this box.
func askAll[T any](r *remote, call func(*remote) (T, error)) []answer[T] {
	return askEach(r, allAgents(), call)
}

// askMembers leaves out a managed node's agent, which can change nothing, unless it is the only one.
func askMembers[T any](r *remote, call func(*remote) (T, error)) []answer[T] {
	agents := allAgents()
	if len(agents) > 1 {
		agents = slices.DeleteFunc(agents, func(a config.Agent) bool { return a.ManagedNode })
	}
	return askEach(r, agents, call)
}

// allAgents is never empty. It counts in an agent that only the variables lead to.
func allAgents() []config.Agent {
	agents, usual := boxAgents(), config.MainInstance.AgentWith(defaultConfigPath())
	usual.Socket = cmp.Or(os.Getenv("REGENT_SOCKET"), usual.Socket)
	listed := slices.ContainsFunc(agents, func(a config.Agent) bool { return a.Socket == usual.Socket })
	named := cmp.Or(os.Getenv("REGENT_SOCKET"), os.Getenv("REGENT_CONFIG")) != ""
	if len(agents) == 0 || named && !listed && usual.HasSocket() {
		// The variables are regent.service's own, and outrank its file.
		agents = slices.DeleteFunc(agents, func(a config.Agent) bool { return a.Instance == config.MainInstance && !a.HasSocket() })
		return slices.Insert(agents, 0, usual)
	}
	return agents
}

// askEach asks them at the same time, so that one that hangs holds up no other.
func askEach[T any](r *remote, agents []config.Agent, call func(*remote) (T, error)) []answer[T] {
	answers := make([]answer[T], len(agents))
	var asking sync.WaitGroup
	for i, agent := range agents {
		one := *r
		one.agent, answers[i].Agent = agent, agent
		asking.Go(func() { answers[i].value, answers[i].err = call(&one) })
	}
	asking.Wait()
	return answers
}

// showAll prints what was answered, and then each failure. The exit status is the
// highest. A file that was never used is only mentioned, if some agent answered.
func showAll[T any](r *remote, answers []answer[T], render func(*page, []answer[T])) error {
	if err := show(r, answers, render); err != nil {
		return err
	}
	someUsed := slices.ContainsFunc(answers, func(a answer[T]) bool { return !a.unused() })
	status := exitDone
	var failures page
	for _, a := range answers {
		switch {
		case a.err == nil:
		case a.unused() && someUsed:
			failures.linef("warning: %s is left out: %s has never been started on this box", a.Instance.Path(), a.Instance.Unit())
		default:
			status = max(status, exitStatus(a.err))
			var message strings.Builder
			report(&message, a.err)
			for line := range strings.Lines(message.String()) {
				failures.line(a.cluster() + ": " + strings.TrimPrefix(strings.TrimSuffix(line, "\n"), "regent: "))
			}
		}
	}
	if err := failures.writeTo(r.cmd.ErrOrStderr()); err != nil || status == exitDone {
		return err
	}
	return reported(status)
}

// underNames renders each answer with its cluster's name before every line.
func underNames[T any](render func(*page, T)) func(*page, []answer[T]) {
	return func(out *page, answers []answer[T]) {
		for _, a := range answers {
			var one page
			if a.err == nil {
				render(&one, a.value)
			}
			for _, line := range one.lines {
				out.line(a.cluster() + ": " + line)
			}
		}
	}
}

var renderChanges = underNames(renderChange)
