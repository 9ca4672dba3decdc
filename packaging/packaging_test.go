// Package packaging_test checks what the packages ship beside the binary.
package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/regent/regent/internal/sys/unitproxy"
)

func run(t *testing.T, dir, name string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestAlertRules(t *testing.T) {
	rules, cases := read(t, "prometheus/alerts.yml"), read(t, "prometheus/alerts_test.yml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(rules, -1) {
		if !strings.Contains(cases, "alertname: "+alert[1]) {
			t.Errorf("%s has no test", alert[1])
		}
	}
	metrics := read(t, "../internal/operator/web/metrics.go")
	for _, metric := range regexp.MustCompile(`regent_(\w+)`).FindAllStringSubmatch(rules, -1) {
		if !strings.Contains(metrics, `("`+metric[1]+`",`) && metric[1] != "cluster" {
			t.Errorf("the agent does not export %s", metric[0])
		}
	}
	run(t, "prometheus", "promtool", "check", "rules", "alerts.yml")
	run(t, "prometheus", "promtool", "test", "rules", "alerts_test.yml")
}

func TestInstallHonoursPrefixAndDestdir(t *testing.T) {
	manuals, destdir := t.TempDir(), filepath.Join(t.TempDir(), "with space")
	run(t, "..", "go", "run", "./packaging/manuals", manuals)
	run(t, "..", "packaging/install.sh", "/bin/true", manuals, "/opt/ha", destdir)

	for path, want := range map[string]string{
		"bin/regent":                               "ELF",
		"lib/systemd/system/regent.service":        "ExecStart=/opt/ha/bin/regent run\n",
		"lib/systemd/system/regent@.service":       "ExecStart=/opt/ha/bin/regent run --cluster %i\n",
		"lib/systemd/system/regent-roles.target":   "[Unit]",
		"lib/systemd/system/regent-veto@.service":  "exec /opt/ha/bin/regent veto remove",
		"lib/systemd/system/regent-units.socket":   "ListenStream=" + unitproxy.Socket + "\n",
		"lib/systemd/system/regent-units@.service": "RuntimeDirectory=" + filepath.Base(unitproxy.Memory) + "\n",
		"lib/sysusers.d/regent.conf":               "u regent ",
		"share/polkit-1/rules.d/50-regent.rules":   `"/opt/ha/bin/regent"`,
		"share/bash-completion/completions/regent": "complete ",
		"share/doc/regent/regent.yaml":             "supervisors:",
		"share/man/man1/regent-veto-add.1.gz":      "\x1f\x8b",
	} {
		if !strings.Contains(read(t, destdir, "opt/ha", path), want) {
			t.Errorf("%s lacks %q", path, want)
		}
	}
}
