// Package ocf is what regent knows of the OCF resource agent API: where agents
// are, what they are told, and what their exit statuses and meta-data mean.
package ocf

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Agent names a resource agent. The zero value is none.
type Agent struct{ Provider, Type string }

// String returns PROVIDER:TYPE, or "" for none.
func (a Agent) String() string {
	if a == (Agent{}) {
		return ""
	}
	return a.Provider + ":" + a.Type
}

func root() string { return cmp.Or(os.Getenv("OCF_ROOT"), "/usr/lib/ocf") }

// Directory returns where the agents are, in a directory for each provider.
func Directory() string { return filepath.Join(root(), "resource.d") }

// Path returns the agent's program.
func (a Agent) Path() string { return filepath.Join(Directory(), a.Provider, a.Type) }

// Installed returns the names of the agents that this box has.
func Installed() (names []string) {
	paths, _ := filepath.Glob(filepath.Join(Directory(), "*", "[^.]*")) // A root that is no pattern has none.
	for _, path := range paths {
		names = append(names, Agent{filepath.Base(filepath.Dir(path)), filepath.Base(path)}.String())
	}
	return names
}

// MakeStateDirectory makes the directory in which the standard agents expect to
// keep their state. A box that boots with systemd has it already.
func MakeStateDirectory() {
	_ = os.Mkdir(cmp.Or(os.Getenv("HA_RSCTMP"), "/run/resource-agents"), 0o755) // An agent that misses it says so.
}

// Action is an agent's one argument.
type Action string

// The actions that regent asks for.
const (
	Start    Action = "start"
	Stop     Action = "stop"
	Monitor  Action = "monitor"
	MetaData Action = "meta-data"
	Validate Action = "validate-all"
)

// Instance is one resource of an agent.
type Instance struct {
	Agent  Agent
	Name   string
	Params map[string]string
}

// Environ returns the variables for one action. The interval is 0 for all but a
// recurring monitor; agents take a monitor without one for a probe.
func (i Instance) Environ(timeout, interval time.Duration) []string {
	env := []string{
		"OCF_ROOT=" + root(), "OCF_RA_VERSION_MAJOR=1", "OCF_RA_VERSION_MINOR=1",
		"OCF_RESOURCE_INSTANCE=" + i.Name, "OCF_RESOURCE_PROVIDER=" + i.Agent.Provider, "OCF_RESOURCE_TYPE=" + i.Agent.Type,
		"OCF_EXIT_REASON_PREFIX=" + reasonPrefix,
		// These are Pacemaker's and not the standard's, but many agents time their own waits by them.
		fmt.Sprint("OCF_RESKEY_CRM_meta_timeout=", timeout.Milliseconds()),
		fmt.Sprint("OCF_RESKEY_CRM_meta_interval=", interval.Milliseconds()),
	}
	for _, name := range slices.Sorted(maps.Keys(i.Params)) {
		env = append(env, "OCF_RESKEY_"+name+"="+i.Params[name])
	}
	if level, set := i.Params[checkLevel]; set {
		env = append(env, checkLevel+"="+level)
	}
	return env
}

// checkLevel is the depth of a monitor, which is given like a parameter.
const checkLevel = "OCF_CHECK_LEVEL"

// Status is an agent's exit status.
type Status int

// The statuses that regent tells apart.
const (
	Success       Status = 0
	BadArguments  Status = 2
	Unimplemented Status = 3
	NoPrivilege   Status = 4
	NotInstalled  Status = 5
	NotConfigured Status = 6
	NotRunning    Status = 7
	// Degraded is a monitor's word that the resource works, but may fail soon.
	Degraded Status = 190
)

func (s Status) String() string {
	meaning, known := map[Status]string{
		Success: "success", 1: "error", BadArguments: "invalid parameter", Unimplemented: "unimplemented",
		NoPrivilege: "insufficient privilege", NotInstalled: "not installed", NotConfigured: "not configured",
		NotRunning: "not running", 8: "running as promoted", 9: "failed as promoted", Degraded: "degraded", 191: "degraded as promoted",
	}[s]
	if !known {
		return fmt.Sprintf("exit status %d", int(s))
	}
	return fmt.Sprintf("%s, OCF status %d", meaning, int(s))
}

// Declined reports whether the agent would not even try, given these parameters
// on this box. It will then decline to stop the resource too.
func (s Status) Declined() bool { return s >= BadArguments && s <= NotConfigured }

const reasonPrefix = "ocf-exit-reason:"

// Reason returns the last reason for failing that an agent gave, or "". The
// output is on one line, with its line breaks spelled \n.
func Reason(output string) string {
	at := strings.LastIndex(output, reasonPrefix)
	if at < 0 {
		return ""
	}
	reason, _, _ := strings.Cut(output[at+len(reasonPrefix):], `\n`)
	return strings.TrimSpace(reason)
}

// Explain words a failure, with the agent's reason or else all that it printed.
func Explain(s Status, output string) string {
	if output = cmp.Or(Reason(output), output); output == "" {
		return s.String()
	}
	return fmt.Sprintf("%s (%s)", output, s)
}
