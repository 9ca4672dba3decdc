package cli

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/testing/lab"
)

const initPair = "init --cluster edge-1 --node a --supervisor a=127.0.0.1,127.0.1.1 --supervisor b=127.0.0.2,127.0.1.2 --link lo"

// inEmptyDirectory makes the test's commands work on regent.yaml in one.
func inEmptyDirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("REGENT_CONFIG", "regent.yaml")
}

func expectFiles(t *testing.T, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(".")
	lab.Must(t, err)
	if got := textsOf(entries, os.DirEntry.Name); !slices.Equal(got, want) {
		t.Errorf("the directory holds %q, want %q", got, want)
	}
}

func TestInitWritesWhatEveryKindOfBoxAccepts(t *testing.T) {
	inEmptyDirectory(t)
	regent(t, initPair+" --witness w=127.0.0.9 --address 192.0.2.100/24 --address 2001:db8::100/64@lo --fleet").
		expect(t, exitDone, "Next steps", "root@b:", "root@w:", "port 7577", "port 7579")
	expectFiles(t, "cluster.key", "managed-node.yaml", "node.key", "regent.yaml")
	if got := regent(t, "check").expect(t, exitDone, "a is a supervisor of edge-1, in quorum mode"); strings.Count(got.stderr, "\n") != strings.Count(got.stderr, `"lo" is not Ethernet`) {
		t.Errorf("warnings: %s", got.stderr)
	}
	regent(t, "check --node w").expect(t, exitDone, "w is a witness")
	regent(t, "check managed-node.yaml --node n1").expect(t, exitDone, "n1 is a managed node")
	regent(t, "check --json").expect(t, exitDone, `"address": "2001:db8::100/64"`, `"up_hold": "30s"`, `"id": 2`)
}

func TestInitOverwritesNothing(t *testing.T) {
	for _, name := range []string{"regent.yaml", "cluster.key", "node.key"} {
		inEmptyDirectory(t)
		lab.Must(t, os.WriteFile(name, []byte("mine"), 0o600))
		regent(t, initPair+" --fleet").expect(t, exitFailed, name+" exists")
		expectFiles(t, name)
		if got := contentOf(t, name); got != "mine" {
			t.Errorf("%s holds %q", name, got)
		}
	}
}

func TestInitBlamesTheFlag(t *testing.T) {
	inEmptyDirectory(t)
	for line, want := range map[string]string{
		"init":                                       "name the supervisors",
		"init --supervisor a":                        "NAME=ADDRESS",
		"init --supervisor a=127.0.0.1":              "--supervisor: a cluster has 2 to 5",
		initPair + " --witness w=box.example":        `--witness: "box.example" is not an IP address`,
		initPair + " --address 127.0.0.2/8":          "--address: 127.0.0.2 is b's own address",
		initPair + " --link x --address 10.0.0.1/24": "which interface",
		initPair + " --port 0":                       "--port: ",
		initPair + " --node c":                       `--node: "c" is not listed`,
		initPair + " --config regent.toml":           "--config: a first configuration is written in YAML",
	} {
		regent(t, line).expect(t, exitUsage, want)
	}
	expectFiles(t)
}

func TestCheckReportsFaultsAndWarningsTogether(t *testing.T) {
	inEmptyDirectory(t)
	regent(t, "check").expect(t, exitUsage, "regent init")
	regent(t, initPair+" --link absent0 --json").expect(t, exitDone, `"files": [`, `/cluster.key"`)
	lab.Must(t, os.WriteFile("regent.yaml", []byte("prot: 1\ndamping: {up_hold: 30}\n"+contentOf(t, "regent.yaml")), 0o600))
	got := regent(t, "check --json").expect(t, exitUsage,
		`error: regent.yaml:1: prot: unknown key; did you mean "port"?`, "error: regent.yaml:2: damping.up_hold", `no interface "absent0"`)
	var findings struct{ Faults, Warnings []config.Fault }
	lab.Must(t, json.Unmarshal([]byte(got.stdout), &findings))
	if len(findings.Faults) != 2 || findings.Faults[1].Line != 2 || len(findings.Warnings) != 1 {
		t.Errorf("got %+v", findings)
	}
}

func TestNodeKeysFollowARotation(t *testing.T) {
	inEmptyDirectory(t)
	regent(t, initPair+" --fleet").expect(t, exitDone)
	rotated := regent(t, "key new").expect(t, exitDone).stdout + contentOf(t, "cluster.key")
	lab.Must(t, os.WriteFile("cluster.key", []byte(rotated), 0o600))
	if got := regent(t, "check").stderr; !strings.Contains(got, "regent key node") {
		t.Errorf("no warning of the old node key: %s", got)
	}
	regent(t, "key node").expect(t, exitDone, "node.key")
	ring, err := keys.Read("cluster.key")
	lab.Must(t, err)
	held, err := keys.ReadNode("node.key")
	lab.Must(t, err)
	if len(ring) != 2 || !slices.EqualFunc(ring, held, func(k keys.Key, n keys.NodeKey) bool { return keys.NodeKeyFor(k, "edge-1").Equal(n) }) {
		t.Errorf("%d node keys do not match %d cluster keys", len(held), len(ring))
	}

	regent(t, "key node -o cluster.key --force").expect(t, exitUsage, "is the cluster key")
	regent(t, "key node -o managed-node.yaml").expect(t, exitFailed, "add --force")
	if contentOf(t, "cluster.key") != rotated {
		t.Error("the cluster key was changed")
	}
}

func TestRunHandsOverTheConfigurationWithItsFlags(t *testing.T) {
	inEmptyDirectory(t)
	regent(t, initPair+" --fleet").expect(t, exitDone)
	var loaded *config.Config
	program := Program{Version: "1.0.0", Run: func(_ context.Context, options RunOptions) (err error) {
		loaded, err = options.Load()
		return err
	}}
	invoke(t.Context(), program, "", io.Discard, "run", "--node", "b", "--socket", "/s").expect(t, exitDone)
	if loaded.Node != "b" || loaded.Socket != "/s" || len(loaded.Keys) != 1 {
		t.Errorf("got %+v", loaded)
	}
	t.Setenv("REGENT_HTTP_LISTEN", ":9577")
	for want, flags := range map[string][]string{":9577": {"run"}, "": {"run", "--http-listen", ""}} {
		invoke(t.Context(), program, "", io.Discard, append(flags, "--node", "a")...).expect(t, exitDone)
		if loaded.HTTP.Listen != want {
			t.Errorf("%q listens on %q", flags, loaded.HTTP.Listen)
		}
	}
	invoke(t.Context(), program, "", io.Discard, "run", "--node", "c").expect(t, exitUsage, `"c" is not listed`)
	invoke(t.Context(), program, "", io.Discard, "run", "-c", "managed-node.yaml", "--node", "n1").expect(t, exitUsage, "regent follow")
	regent(t, "follow").expect(t, exitUsage, "regent run")
}

func TestUnitsAndVersion(t *testing.T) {
	inEmptyDirectory(t)
	lab.Must(t, os.WriteFile("regent.yaml", []byte("units: [frr, a.timer]"), 0o600))
	regent(t, "units").expect(t, exitDone, "frr.service\na.timer\n")
	regent(t, "version").expect(t, exitDone, "regent 1.0.0 (go")
	regent(t, "version --json").expect(t, exitDone, `"version": "1.0.0"`)
}
