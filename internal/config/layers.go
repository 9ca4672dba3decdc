package config

import (
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/viper"
)

// Overrides are the settings given as flags. An empty one is not given, since
// none of these settings can be empty but the listener.
type Overrides struct {
	Node, Socket, StateDir, KeyFile string
	LogLevel, LogFormat, HTTPListen string
	NoHTTP                          bool // --http-listen was given, and is empty
	// Instance is which of the box's agents this is. That sets only defaults.
	Instance Instance
}

// apply puts the flags above everything else, and an instance's paths below.
func (o Overrides) apply(layers *viper.Viper) {
	if o.Instance != MainInstance {
		for key, text := range map[string]string{"state_dir": o.Instance.StateDir(), "socket": o.Instance.Socket()} {
			layers.SetDefault(key, &value{origin: origin{source: "--cluster"}, shape: shapeScalar, text: text})
		}
	}
	for _, flag := range []struct{ key, text string }{
		{"node", o.Node}, {"socket", o.Socket}, {"state_dir", o.StateDir}, {"key_file", o.KeyFile},
		{"log.level", o.LogLevel}, {"log.format", o.LogFormat}, {"http.listen", o.HTTPListen},
	} {
		if flag.text != "" || flag.key == "http.listen" && o.NoHTTP {
			name := "--" + strings.NewReplacer("_", "-", ".", "-").Replace(flag.key)
			layers.Set(flag.key, &value{origin: origin{source: name}, shape: shapeScalar, text: flag.text})
		}
	}
}

const variablePrefix = "REGENT_"

// variable returns the name of the environment variable that sets key.
func variable(key string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}

// fileLayer returns viper with the file's settings in it. Viper gets the
// values with their lines, and converts none: it would read "30" as 30 ns and
// "yes" as false.
func (r *reader) fileLayer(root *value) *viper.Viper {
	found := map[string]any{}
	r.collect("", root, found)
	layers := viper.New()
	if err := layers.MergeConfigMap(found); err != nil {
		r.fault("", err.Error(), "check the file")
	}
	return layers
}

// collect stores the values of the top level, or of one section, under their
// dotted keys. The file may spell those out too.
func (r *reader) collect(section string, table *value, found map[string]any) {
	known := settingKeys()
	for _, child := range table.children {
		key := childKey(section, canonical(child.name))
		switch {
		case len(r.faults) >= maxFaults:
			return
		case slices.Contains(known, key):
			if r.claim(key, child) {
				found[key] = child
			}
		case namesIn(key, known) == nil || key == "":
			r.unknown(section, child, namesIn(section, known))
		case r.claim(key, child) && child.shape != shapeNull && r.is(key, child, shapeTable):
			r.collect(key, child, found)
		}
	}
}

// namesIn returns the keys of a section, or those of the top level for "".
func namesIn(section string, known []string) []string {
	var names []string
	for _, key := range known {
		head, tail, nested := strings.Cut(key, ".")
		if section == "" {
			names = append(names, head)
		} else if nested && head == section {
			names = append(names, tail)
		}
	}
	return slices.Compact(names)
}

// bindVariables puts REGENT_* above the file, and warns of one that narrowly
// misses a key. Others, such as a hook's REGENT_HOOK_*, are not configuration.
func (r *reader) bindVariables(layers *viper.Viper) {
	names := map[string]bool{}
	layers.AllowEmptyEnv(true)
	for _, setting := range settings(&Config{}) {
		name := variable(setting.name)
		names[name] = true
		if trimmed(os.Getenv(name)) != "" || canBeEmpty(setting) {
			layers.MustBindEnv(setting.name, name)
		}
	}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, variablePrefix) || strings.HasPrefix(name, "REGENT_HOOK_") || names[name] {
			continue
		}
		for _, meant := range slices.Sorted(maps.Keys(names)) {
			if editDistance(name, meant) == 1 {
				r.warnings = append(r.warnings, Fault{File: printable(name), Problem: "this variable sets nothing", Mend: "did you mean " + meant + "?"})
			}
		}
	}
}

// canBeEmpty reports whether an empty value clears a setting. For any other
// setting an empty variable counts as unset, as templates often leave one so.
func canBeEmpty(setting field) bool {
	trial := newReader("")
	setting.read(trial, setting.name, &value{shape: shapeScalar})
	return trial.faults == nil && setting.name != "supervisors"
}

// fill reads the topmost layer of each setting into c.
func (r *reader) fill(c *Config, layers *viper.Viper) {
	for _, setting := range settings(c) {
		var v *value
		switch top := layers.Get(setting.name).(type) {
		case *value:
			v = top
		case string:
			v = r.fromVariable(setting.name, top)
		}
		if v != nil {
			r.origins[setting.name] = v.origin
			setting.read(r, setting.name, v)
		}
	}
}

// fromVariable reads a variable's text: a list if it is in brackets, in YAML's
// or JSON's notation, and otherwise a single value.
func (r *reader) fromVariable(key, text string) *value {
	name := variable(key)
	if list := strings.TrimSpace(text); !strings.HasPrefix(list, "[") || !strings.HasSuffix(list, "]") {
		return &value{origin: origin{source: name}, shape: shapeScalar, text: text}
	}
	v, faults := parseYAML(newBuilder(name, text), text)
	for _, f := range faults {
		r.add(f)
		r.markFaulty(key)
	}
	return v
}
