package config

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"

	"github.com/spf13/viper"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config/textfile"
	"github.com/regent/regent/internal/sys/platform"
)

// Load reads the file at path, or at DefaultPath if that is empty, and the key
// file that it names. Its error is always Faults.
func Load(path string, flags Overrides) (*Config, error) {
	r, c := readSettings(path, flags)
	if c != nil {
		r.inspect(c)
		r.inspectClaims(c, flags.Instance)
	}
	return r.report(c).result()
}

// LoadSettings is Load without the key files, for commands that write them.
func LoadSettings(path string, flags Overrides) (*Config, error) {
	r, c := readSettings(path, flags)
	return r.report(c).result()
}

// Report is all there is to say about a configuration.
type Report struct {
	Config   *Config // nil if there are faults
	Faults   Faults
	Warnings []Fault
}

// Examine is Load for regent check. It gives the warnings beside any faults,
// takes a command that cannot work for a fault, and also asks systemd and polkit,
// for which a starting agent must not wait.
func Examine(path string, flags Overrides) Report {
	r, c := readSettings(path, flags)
	if c != nil {
		r.strict = true
		r.inspect(c)
		r.inspectClaims(c, flags.Instance)
		granted, _ := GrantedUnits() // an unreadable file grants none
		r.inspectPlatform(c, platform.Inspect(context.Background(), serviceOf(c.Path, flags.Instance), unitNames(c)), granted)
	}
	return r.report(c)
}

// inspect looks beyond the file: at the keys and at this box.
func (r *reader) inspect(c *Config) {
	r.readKeys(c)
	r.advise(c)
	r.inspectBox(c)
	r.inspectVirtualAddresses(c)
	if _, listed := find(c.Supervisors, c.Node); listed {
		r.inspectVirtualMACs(c)
		r.inspectRoutes(c)
	}
}

func (report Report) result() (*Config, error) {
	if report.Faults != nil {
		return nil, report.Faults
	}
	return report.Config, nil
}

// Units returns the file's list of units, whatever else is wrong with it or
// depends on the agent's environment: a slip in another key must not cost a
// running agent its permission to start them.
func Units(path string) ([]string, error) {
	r := newReader(cmp.Or(path, DefaultPath))
	root := r.readFile()
	if root == nil {
		return nil, r.faults
	}
	var c Config
	r.fill(&c, r.fileLayer(root))
	return slices.DeleteFunc(c.Units, func(unit string) bool { return unit == "" }), nil
}

// readSettings returns a nil Config if the file could not be parsed at all.
func readSettings(path string, flags Overrides) (*reader, *Config) {
	r, root := newReader(variablesAlone), &value{shape: shapeTable}
	if path = cmp.Or(path, DefaultPath); !needsNoFile(path) {
		r = newReader(path)
		if root = r.readFile(); root == nil {
			return r, nil
		}
	}
	layers := r.fileLayer(root)
	r.bindVariables(layers)
	r.bindKey(layers, flags)
	flags.apply(layers)
	return r, r.settings(layers)
}

// readFile returns the file's tree, or nil and leaves a fault.
func (r *reader) readFile() (root *value) {
	content, _, err := textfile.Read(r.file, maxFileSize)
	if err != nil {
		r.faults = Faults{unreadable(r.file, err)}
		return nil
	}
	root, r.faults = parse(r.file, content)
	return root
}

// settings returns the defaults with the layers over them, checked.
func (r *reader) settings(layers *viper.Viper) *Config {
	c := Defaults()
	c.Path = r.file
	r.fill(c, layers)
	r.identify(c, hostname())
	r.rules(c)
	return c
}

// hostname returns "" if there is none, which no member is called.
func hostname() string {
	name, err := os.Hostname()
	if err != nil {
		return ""
	}
	return name
}

func unreadable(path string, err error) Fault {
	f := Fault{File: path, Problem: textfile.Cause(err), Mend: "name a configuration file with --config"}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		f.Mend = "write one with `regent init`, or name another with --config"
	case errors.Is(err, fs.ErrPermission):
		f.Mend = "run as root, or let this user read it: it holds no key"
	case errors.Is(err, textfile.ErrTooLarge):
		f.Problem = "the file is too large: the limit is 1 MiB"
	}
	return f
}

func (r *reader) report(c *Config) Report {
	byPlace := func(a, b Fault) int { return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line)) }
	slices.SortStableFunc(r.faults, byPlace)
	slices.SortStableFunc(r.warnings, byPlace)
	if len(r.faults) >= maxFaults {
		r.faults = append(r.faults, Fault{File: r.file, Problem: "there may be more faults", Mend: "mend these and check again"})
	}
	if r.faults != nil {
		return Report{Faults: r.faults, Warnings: r.warnings}
	}
	c.Warnings = r.warnings
	return Report{Config: c, Warnings: r.warnings}
}

func (r *reader) readKeys(c *Config) {
	var err error
	if c.Kind() == KindManagedNode {
		if !r.faulty["key_file"] {
			c.NodeKeys, err = keys.ReadNode(c.Fleet.KeyFile)
			r.keyFault("fleet.key_file", err)
		}
		return
	}
	if r.originOf("key_file").source == keys.Variable {
		r.readKeyVariable(c)
	} else if !r.faulty["key_file"] && (r.given("key_file") || !r.faulty["fleet"]) {
		c.Keys, err = keys.Read(c.KeyFile)
		r.keyFault("key_file", err)
	}
	if c.Kind() == KindSupervisor && c.Fleet.Enabled() && !r.faulty["fleet.key_file"] {
		r.inspectNodeKeys(c)
	}
}

func (r *reader) keyFault(key string, err error) {
	if refusal, ok := errors.AsType[*keys.Error](err); ok {
		r.fault(key, refusal.Where()+": "+refusal.Problem, refusal.Mend)
	} else if err != nil {
		r.fault(key, err.Error(), "check the file")
	}
}

// inspectNodeKeys looks at a supervisor's copy of the node key file. It needs
// none, as it derives the keys; but a copy is what operators hand to new nodes.
func (r *reader) inspectNodeKeys(c *Config) {
	held, err := keys.ReadNode(c.Fleet.KeyFile)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return
	}
	r.keyFault("fleet.key_file", err)
	if err != nil || c.Keys == nil || r.faulty["cluster"] {
		return
	}
	if !slices.ContainsFunc(held, keys.NodeKeyFor(c.Keys[0], c.Cluster).Equal) {
		r.warn("fleet.key_file", c.Fleet.KeyFile+" does not stem from this cluster's name and first key",
			"run `regent key node`, and copy the file to the managed nodes")
	}
}
