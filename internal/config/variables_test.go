package config

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/cluster/keys"
)

// withoutFile leaves the box with no regent.yaml, and variables for all but the key.
func withoutFile(t *testing.T) box {
	b := newBox(t)
	t.Setenv(DirVariable, b.dir)
	t.Setenv("REGENT_CLUSTER", "edge-1")
	t.Setenv("REGENT_NODE", "a")
	t.Setenv("REGENT_SUPERVISORS", "[{name: a, id: 1, addresses: [127.0.0.1]},\n {name: b, id: 2, addresses: 127.0.0.2}]\n")
	return b
}

func TestVariablesAloneAreAConfiguration(t *testing.T) {
	b, next := withoutFile(t), keys.Generate()
	t.Setenv("REGENT_VIRTUAL_ADDRESSES", `[{"address": "192.0.2.100/24", "interface": "eth8"}]`)
	t.Setenv("REGENT_FLEET_KEY_FILE", filepath.Join(b.dir, "node.key"))
	t.Setenv(keys.Variable, b.key.Line()+", "+next.Line()+"\n")
	c, err := Load(MainInstance.Path(), Overrides{})
	must(t, err)
	if c.Kind() != KindSupervisor || len(c.Supervisors) != 2 || len(c.VirtualAddresses) != 1 || len(c.Keys) != 2 || c.Keys[0] != b.key || c.Keys[1] != next {
		t.Errorf("got %+v", c)
	}
	if strings.Contains(effective(t, c), b.key.Line()) {
		t.Error("the effective configuration shows the key")
	}
	if _, err := Load(filepath.Join(b.dir, "typo.yaml"), Overrides{}); err == nil {
		t.Error("a file that was named need not exist")
	}
}

func TestTheKeyVariableRanksBetweenFlagAndFile(t *testing.T) {
	b, given := newBox(t), keys.Generate()
	t.Setenv(keys.Variable, given.Line())
	path := b.write("regent.yaml", pair)
	for flag, want := range map[string]keys.Key{"": given, filepath.Join(b.dir, "cluster.key"): b.key} {
		if c, err := Load(path, Overrides{KeyFile: flag}); err != nil || c.Keys[0] != want {
			t.Errorf("with --key-file %q the key is another: %v", flag, err)
		}
	}
}

func TestABadKeyVariableIsNamedAndNotQuoted(t *testing.T) {
	b := withoutFile(t)
	for _, c := range []struct{ key, file, want string }{
		{b.key.Line()[1:], "", "REGENT_KEY: a key is 64 hex digits, and these 63 characters are not"},
		{`"` + b.key.Line() + `"`, "", "these 66 characters"},
		{",", "", "it holds 0 keys"},
		{b.key.Line(), "cluster.key", "REGENT_KEY: REGENT_KEY_FILE is set too"},
	} {
		t.Setenv(keys.Variable, c.key)
		t.Setenv("REGENT_KEY_FILE", c.file)
		_, err := Load(MainInstance.Path(), Overrides{})
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), b.key.Line()[1:20]) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}
