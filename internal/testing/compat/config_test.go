//go:build compat

package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

// commentedSetting matches the # before a setting of the reference configuration. Prose has one space after it.
var commentedSetting = regexp.MustCompile(`(?m)^#(\w|  )`)

// The release's reference configuration has every key. Both binaries must read it to the same effect.
func TestConfigurationIsReadAlike(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old release) {
		box := lab.Build(t, lab.Options{Nodes: 1}).A
		reference := strings.NewReplacer("/etc/regent/cluster.key", box.KeyFile, "/etc/regent/", box.Dir+"/").
			Replace(old.read(t, "packaging/regent.yaml"))
		everything := commentedSetting.ReplaceAllString(reference, "$1")
		before, now := facts{}, facts{}
		for name, file := range map[string]struct{ text, change string }{
			"the reference":        {reference, "node: a"},
			"every key for a pair": {everything, "witnesses: null"},
			"every key for quorum": {everything, "takeover: {fence: null}"},
			"the defaults": {"", "{cluster: lab, node: a, key_file: " + box.KeyFile +
				", supervisors: [{name: a, id: 1, addresses: [192.0.2.1]}, {name: b, id: 2, addresses: [192.0.2.2]}]}"},
		} {
			lab.Must(t, os.WriteFile(box.ConfigPath, []byte(file.text), 0o600))
			lab.Must(t, box.Configure(file.change))
			effective := effectiveConfig(t, box, old, box.ConfigPath)
			before.addValues(t, name, effective)
			now.addValues(t, name, effectiveConfig(t, box, present, box.ConfigPath))

			// What `check --json` prints is a configuration too.
			printed := filepath.Join(box.Dir, "effective.json")
			lab.Must(t, os.WriteFile(printed, []byte(effective), 0o600))
			before.addValues(t, name+" in JSON", effective)
			now.addValues(t, name+" in JSON", effectiveConfig(t, box, present, printed))

			if name == "every key for a pair" {
				before.addVariables(t, box, old, effective)
				now.addVariables(t, box, present, effective)
			}
		}
		wantKept(t, before, now)
	})
}

func check(box *lab.Box, r release, file string, variables ...string) lab.Result {
	box.Program, box.Env = r.binary, variables
	return box.CLI("check", "--json", file)
}

func effectiveConfig(t *testing.T, box *lab.Box, r release, file string) string {
	t.Helper()
	result := check(box, r, file)
	if err := result.Err(); err != nil {
		t.Fatalf("%s: %v", r.name, err)
	}
	return result.Stdout
}

// addVariables notes which keys of a configuration have a variable. A variable is read if nonsense in it
// changes what check prints.
func (f facts) addVariables(t *testing.T, box *lab.Box, r release, effective string) {
	t.Helper()
	plain := effectiveConfig(t, box, r, box.ConfigPath)
	walkJSON(t, "", parseJSON(t, effective), func(path string, value json.RawMessage) {
		if kindOf(value) == "an object" || strings.Contains(path, "[") {
			return
		}
		variable := "REGENT" + strings.ToUpper(strings.ReplaceAll(path, ".", "_"))
		if check(box, r, box.ConfigPath, variable+"=[nonsense").Stdout != plain {
			f.add("%s is read", variable)
		}
	})
}
