package config

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/regent/regent/internal/cluster/keys"
)

// pair is the least that a file must say. What a test adds starts on line 7.
const pair = `cluster: edge-1
node: a
key_file: cluster.key
supervisors:
  - {name: a, id: 1, addresses: [127.0.0.1, 127.0.1.1]}
  - {name: b, id: 2, addresses: [127.0.0.2, 127.0.1.2]}
`

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// box is a directory with a cluster key in it.
type box struct {
	testing.TB
	dir string
	key keys.Key
}

func newBox(t testing.TB) box {
	t.Helper()
	b := box{t, t.TempDir(), keys.Generate()}
	b.write("cluster.key", b.key.Line())
	return b
}

func (b box) write(name, content string) string {
	b.Helper()
	path := filepath.Join(b.dir, name)
	must(b, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func (b box) examine(name, content string) Report {
	b.Helper()
	return Examine(b.write(name, content), Overrides{})
}

func (b box) load(name, content string) *Config {
	b.Helper()
	c, err := Load(b.write(name, content), Overrides{})
	must(b, err)
	return c
}

// lines prints findings as an operator in the box's directory sees them.
func (b box) lines(findings []Fault) string {
	return strings.ReplaceAll(Faults(findings).Error(), b.dir+"/", "")
}

// edited is text with one passage replaced.
func edited(text, old, replacement string) string {
	if !strings.Contains(text, old) {
		panic("the sample lacks " + old)
	}
	return strings.Replace(text, old, replacement, 1)
}

func effective(t testing.TB, c *Config) string {
	t.Helper()
	text, err := json.MarshalIndent(c, "", " ")
	must(t, err)
	return string(text)
}

func sameSettings(t testing.TB, got, want *Config) {
	t.Helper()
	if diff := cmp.Diff(effective(t, want), effective(t, got)); diff != "" {
		t.Errorf("settings differ (-want +got):\n%s", diff)
	}
}
