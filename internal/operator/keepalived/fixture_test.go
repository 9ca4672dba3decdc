package keepalived

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

var pair = []Supervisor{
	{"a", []netip.Addr{netip.MustParseAddr("198.51.100.1")}},
	{"b", []netip.Addr{netip.MustParseAddr("198.51.100.2")}},
}

// instance returns a vrrp_instance on eth0. Semicolons followed by a space stand for line ends.
func instance(name string, vrid int, body string) string {
	return lines(fmt.Sprintf("vrrp_instance %s {; interface eth0; virtual_router_id %d; %s; }; ", name, vrid, body))
}

func lines(text string) string { return strings.ReplaceAll(text, "; ", "\n") }

// web is an instance with one address and more settings.
func web(body string) string {
	return instance("web", 51, "virtual_ipaddress {; 192.0.2.100/24; }; "+body)
}

// failer is what both testing and rapid offer.
type failer interface {
	Helper()
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

func plant(t failer, dir string, contents ...string) (paths []string) {
	t.Helper()
	for i, content := range contents {
		paths = append(paths, filepath.Join(dir, fmt.Sprintf("%d.conf", i)))
		if err := os.WriteFile(paths[i], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

// An outcome is a Result with its files as regent reads them, by their paths.
type outcome struct {
	*Result
	t       failer
	configs map[string]*config.Config
}

func imported(t *testing.T, boxes []Supervisor, contents ...string) outcome {
	t.Helper()
	result, err := Import(Request{Files: plant(t, t.TempDir(), contents...), Supervisors: boxes})
	if err != nil {
		t.Fatal(err)
	}
	return loaded(t, t.TempDir(), result)
}

func loaded(t failer, dir string, result *Result) outcome {
	t.Helper()
	o := outcome{result, t, map[string]*config.Config{}}
	for _, file := range result.Files {
		if file.Balancer {
			continue
		}
		c, err := config.LoadSettings(plantAs(t, filepath.Join(dir, "read.yaml"), file.Content), config.Overrides{})
		if err != nil {
			t.Fatalf("%v\n%s", err, file.Content)
		}
		o.configs[file.Path] = c
	}
	return o
}

func plantAs(t failer, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// has checks that the first file holds each of these texts.
func (o outcome) has(texts ...string) {
	o.t.Helper()
	for _, text := range texts {
		if !strings.Contains(o.Files[0].Content, text) {
			o.t.Fatalf("%q is missing from:\n%s", text, o.Files[0].Content)
		}
	}
}

// judged checks the fate of a setting that begins with the text.
func (o outcome) judged(text string, fate report.Fate, detail string) {
	o.t.Helper()
	if !slices.ContainsFunc(o.Settings, func(e report.Entry) bool {
		return strings.HasPrefix(e.Text, text) && e.Fate == fate && strings.Contains(e.Detail, detail)
	}) {
		o.t.Fatalf("%q is not %s with %q:\n%s", text, fate, detail, strings.ReplaceAll(fmt.Sprint(o.Settings), "} {", "\n"))
	}
}
