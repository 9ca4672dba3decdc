package resource

import (
	"maps"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/ocf"
)

// Spec is an entry of the configuration's resources: an OCF agent with its
// parameters, or the operator's own commands. The marker stores it as JSON.
type Spec struct {
	Name     string            `json:"name"`
	OCF      ocf.Agent         `json:"ocf,omitzero"`
	Params   map[string]string `json:"params,omitempty"`
	Start    []string          `json:"start,omitempty"`
	Stop     []string          `json:"stop,omitempty"`
	Monitor  []string          `json:"monitor,omitempty"`
	Interval time.Duration     `json:"interval"` // between monitors
	Timeout  time.Duration     `json:"timeout"`  // for each action
	AsRoot   bool              `json:"as_root,omitempty"`
}

// ResourceName returns its name among all parts of the role.
func (s Spec) ResourceName() Name { return Name("resource " + s.Name) }

// IsOCF reports whether an agent, and not commands, acts on it.
func (s Spec) IsOCF() bool { return s.OCF != ocf.Agent{} }

// Monitored reports whether there is a way to ask it if it runs.
func (s Spec) Monitored() bool { return s.IsOCF() || len(s.Monitor) > 0 }

// Same reports whether both start the same thing, so that going from one to the
// other needs no restart.
func (s Spec) Same(o Spec) bool {
	return s.Name == o.Name && s.OCF == o.OCF && maps.Equal(s.Params, o.Params) && slices.Equal(s.Start, o.Start)
}

// Equal reports whether no setting differs.
func (s Spec) Equal(o Spec) bool {
	return s.Same(o) && slices.Equal(s.Stop, o.Stop) && slices.Equal(s.Monitor, o.Monitor) &&
		s.Interval == o.Interval && s.Timeout == o.Timeout && s.AsRoot == o.AsRoot
}

// Action is something that is asked of a [Spec].
type Action string

// The actions.
const (
	Start   Action = "start"
	Stop    Action = "stop"
	Monitor Action = "monitor"
	// Probe is a monitor of what is not expected to run.
	Probe Action = "probe"
)

// Instance returns what its OCF agent is told of it.
func (s Spec) Instance() ocf.Instance {
	return ocf.Instance{Agent: s.OCF, Name: s.Name, Params: s.Params}
}

// Command returns the command for an action. Its Argv is empty if there is none.
func (s Spec) Command(action Action) hooks.Command {
	c := hooks.Command{Timeout: s.Timeout, Privilege: hooks.AsRoot(s.AsRoot)}
	var verb ocf.Action
	var interval time.Duration
	switch action {
	case Start:
		c.Argv, verb = s.Start, ocf.Start
	case Stop:
		c.Argv, verb = s.Stop, ocf.Stop
	case Monitor:
		c.Argv, verb, interval = s.Monitor, ocf.Monitor, s.Interval
	case Probe:
		c.Argv, verb = s.Monitor, ocf.Monitor
	}
	if s.IsOCF() {
		c.Argv, c.Env = []string{s.OCF.Path(), string(verb)}, s.Instance().Environ(s.Timeout, interval)
	}
	return c
}
