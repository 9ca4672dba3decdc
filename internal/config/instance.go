package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// InstanceVariable names the instance that commands mean if no flag does. An
	// instance sets it for its hooks and checks.
	InstanceVariable = "REGENT_INSTANCE"
	// DirVariable names a directory to use instead of /etc/regent.
	DirVariable = "REGENT_CONFIG_DIR"

	mainName       = "regent"
	instanceSuffix = ".yaml"
)

// Instance is one of the agents of a box that is a member of several clusters:
// regent@NAME.service, which reads NAME.yaml. The zero value is regent.service.
//
// An agent is an instance only if it is started as one. Its file's name alone
// changes no default, since regent.service may be given a file of any name.
type Instance string

// MainInstance is the agent of regent.service.
const MainInstance Instance = ""

// ParseInstance accepts a name that needs no escaping in a path, a unit's name
// or a shell. "regent" is [MainInstance], which reads regent.yaml.
func ParseInstance(name string) (Instance, error) {
	if _, wrong := word(name, maxName, asciiOr("._-"), ""); wrong != nil || name[0] == '.' || name[0] == '-' {
		return "", fmt.Errorf("%s cannot name a role; use up to %d letters, digits, dots, hyphens and underscores, and begin with neither a dot nor a hyphen",
			quote(name), maxName)
	}
	if name == mainName {
		return MainInstance, nil
	}
	return Instance(name), nil
}

// InstanceOf returns the instance that would read a file of this name.
func InstanceOf(path string) (Instance, bool) {
	name, fits := strings.CutSuffix(filepath.Base(path), instanceSuffix)
	instance, err := ParseInstance(name)
	return instance, fits && err == nil
}

// Name is what --cluster takes.
func (i Instance) Name() string { return cmp.Or(string(i), mainName) }

// Unit returns the unit's name without ".service", as systemctl takes it.
func (i Instance) Unit() string {
	if i == MainInstance {
		return mainName
	}
	return mainName + "@" + string(i)
}

// Dir returns the directory of this box's configurations.
func Dir() string { return cmp.Or(os.Getenv(DirVariable), filepath.Dir(DefaultPath)) }

// Path returns the file that the instance reads.
func (i Instance) Path() string { return i.pathIn(Dir()) }

func (i Instance) pathIn(dir string) string { return filepath.Join(dir, i.Name()+instanceSuffix) }

// StateDir returns the default of state_dir. Like the socket's directory it is
// beside regent.service's and not below it, because systemd removes a runtime
// directory with all that is in it.
func (i Instance) StateDir() string { return filepath.Join(filepath.Dir(DefaultStateDir), i.Unit()) }

// Socket returns the default of socket.
func (i Instance) Socket() string {
	return filepath.Join(filepath.Dir(filepath.Dir(DefaultSocket)), i.Unit(), filepath.Base(DefaultSocket))
}

// Instances lists the instances that have a file in [Dir], regent.service first.
func Instances() []Instance { return instancesIn(Dir()) }

// instancesIn lists the instances that have a file in dir, regent.service first.
func instancesIn(dir string) (found []Instance) {
	entries, _ := os.ReadDir(dir) // An unreadable directory has none.
	for _, entry := range entries {
		if instance, ok := InstanceOf(entry.Name()); ok && !entry.IsDir() {
			found = append(found, instance)
		}
	}
	slices.Sort(found)
	return found
}

// Agent is what a command needs to know to find one of this box's agents.
type Agent struct {
	Instance Instance
	// Cluster is empty if the file is gone or cannot be parsed.
	Cluster                string
	Node, Socket, StateDir string
	ManagedNode            bool
}

// Agent reads the instance's file, however faulty, and without its key.
func (i Instance) Agent() Agent { return i.AgentWith(i.Path()) }

// AgentWith is Agent for an instance that is given another file. An operator's
// command must find the agent without being able to read the key, and while the
// file has a fault.
func (i Instance) AgentWith(path string) Agent {
	_, c := sketch(path, i)
	return Agent{Instance: i, Cluster: c.Cluster, Node: c.Node, Socket: c.Socket, StateDir: c.StateDir, ManagedNode: c.Kind() == KindManagedNode}
}

// HasSocket reports whether the agent runs, or has died without cleaning up.
func (a Agent) HasSocket() bool { return exists(a.Socket) }

// HasRun reports whether the agent was ever started on this box.
func (a Agent) HasRun() bool { return a.HasSocket() || exists(a.StateDir) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !os.IsNotExist(err)
}

// Agents lists the agents that have a file in [Dir], regent.service first, and
// those that still run although their file is gone.
func Agents() (agents []Agent) {
	instances := Instances()
	if os.Getenv(DirVariable) == "" {
		instances = append(instances, runningInstances()...)
		slices.Sort(instances)
	}
	for _, instance := range slices.Compact(instances) {
		agent := instance.Agent()
		// A supervisor keeps the managed nodes' file only to hand it out.
		if instance == MainInstance || agent.HasSocket() || agent.Cluster != "" && !agent.ManagedNode {
			agents = append(agents, agent)
		}
	}
	return agents
}

// runningInstances finds instances by the sockets in their default places.
func runningInstances() (found []Instance) {
	if exists(DefaultSocket) {
		found = append(found, MainInstance)
	}
	sockets, _ := filepath.Glob(Instance("*").Socket()) // The pattern is well formed.
	for _, socket := range sockets {
		_, name, _ := strings.Cut(filepath.Base(filepath.Dir(socket)), "@")
		if instance, err := ParseInstance(name); err == nil {
			found = append(found, instance)
		}
	}
	return found
}

// sketch reads what it can of a file as an instance would, leaving out this
// process's flags and variables, which are not that agent's.
func sketch(path string, i Instance) (*reader, *Config) {
	r, c := newReader(path), Defaults()
	c.Path, c.StateDir, c.Socket = path, i.StateDir(), i.Socket()
	if root := r.readFile(); root != nil {
		r.fill(c, r.fileLayer(root))
		r.identify(c, hostname())
	}
	return r, c
}

// GrantedUnits returns the units that any of this box's roles lists. The agents
// share one user, so systemd could not keep one to its own. The error is about
// the files that could not be read, and takes nothing from the others.
func GrantedUnits() (units []string, err error) {
	instances := Instances()
	if len(instances) == 0 {
		instances = []Instance{MainInstance}
	}
	for _, instance := range instances {
		listed, unreadable := Units(instance.Path())
		units, err = append(units, listed...), errors.Join(err, unreadable)
	}
	return units, err
}

// serviceOf returns the unit that would run a file.
func serviceOf(path string, as Instance) string {
	if installed, ok := InstanceOf(path); ok && as == MainInstance && sameFile(filepath.Dir(path), Dir()) {
		as = installed
	}
	return as.Unit() + ".service"
}
