package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

// onEmptyBox gives the test's commands a directory in place of /etc/regent, and moves there.
func onEmptyBox(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv(config.DirVariable, dir)
	t.Setenv(config.InstanceVariable, "")
}

// serveRole runs an agent of the cluster, and writes the file NAME.yaml that leads to it.
func serveRole(t *testing.T, name, cluster string, script apitest.Script) *apitest.Agent {
	t.Helper()
	script.Status, script.Change.Message = apitest.Healthy(), "done"
	script.Status.Cluster = cluster
	agent := apitest.Serve(t, script)
	lab.Must(t, os.WriteFile(name+".yaml", fmt.Appendf(nil, "cluster: %s\nsocket: %s\nstate_dir: .\n", cluster, agent.Socket), 0o600))
	return agent
}

func TestClusterFlagPicksTheAgent(t *testing.T) {
	onEmptyBox(t)
	serveRole(t, "web", "web", apitest.Script{})
	regent(t, "status").expect(t, exitDone, "Cluster    web,", "regent@web; its commands take --cluster web")

	serveRole(t, "db", "database", apitest.Script{})
	regent(t, "status").expect(t, exitUnreachable, "name a role of this box with --cluster: db, web")
	serveRole(t, "regent", "edge-1", apitest.Script{})
	for flag, cluster := range map[string]string{"web": "web", "db": "database", "database": "database", "regent": "edge-1", "edge-1": "edge-1"} {
		regent(t, "status --cluster "+flag).expect(t, exitDone, "Cluster    "+cluster+",")
	}
	regent(t, "status").expect(t, exitDone, "Cluster    edge-1,")
	t.Setenv(config.InstanceVariable, "db")
	regent(t, "status").expect(t, exitDone, "Cluster    database,")
	regent(t, "status --cluster web").expect(t, exitDone, "Cluster    web,")

	regent(t, "status --cluster wbe").expect(t, exitUnreachable, "wbe.yaml", "regent, db, web")
	regent(t, "status --cluster ../web").expect(t, exitUsage, "cannot name a role")
	regent(t, "switchover --cluster", "").expect(t, exitUsage, "cannot name a role")
	regent(t, "status --cluster web --socket /x").expect(t, exitUsage, "two agents")
	regent(t, "status --cluster web --all").expect(t, exitUsage, "give one of the two")
	regent(t, "__complete rig --cluster", "").expect(t, exitDone, "regent\ndb\nweb\n")
	regent(t, "__complete rig --cluster web", "").expect(t, exitDone, "a\nb\n")
}

func TestAllGoesOnPastAnAgentThatIsDownOrHangs(t *testing.T) {
	onEmptyBox(t)
	serveRole(t, "db", "db", apitest.Script{}).Stop()
	serveRole(t, "dns", "dns", apitest.Script{Before: func(ctx context.Context, _ string) error { <-ctx.Done(); return ctx.Err() }})
	web := serveRole(t, "web", "web", apitest.Script{})

	got := regent(t, "maintenance on --all --reason CHG-12 --timeout 1s").expect(t, exitUnreachable,
		"db: ", "systemctl status regent@db", "dns: the agent on", "dns:   the change may have been made")
	if calls := strings.Join(web.Calls(), "\n"); got.stdout != "web: done\n" || !strings.Contains(calls, "CHG-12") {
		t.Errorf("printed %q after the calls %s", got.stdout, calls)
	}
	lab.Must(t, os.Remove("dns.yaml"))
	if got := regent(t, "status --all").expect(t, exitUnreachable); !strings.Contains(got.stdout, "regent@db    NO ANSWER") || !strings.Contains(got.stdout, "Cluster    web,") {
		t.Errorf("got\n%s", got.stdout)
	}
	var roles []struct{ Cluster, Unit, Role, Error string }
	lab.Must(t, json.Unmarshal([]byte(regent(t, "status --all --json").stdout), &roles))
	if len(roles) != 2 || roles[0].Cluster != "db" || roles[0].Error == "" || roles[1].Unit != "regent@web.service" || roles[1].Role == "" {
		t.Errorf("got %+v", roles)
	}
}

func TestAllIsNotFailedByAFileThatIsNoRole(t *testing.T) {
	onEmptyBox(t)
	web := serveRole(t, "web", "web", apitest.Script{})
	for name, content := range map[string]string{
		"web-copy.yaml": contentOf(t, "web.yaml"), "new.yaml": "cluster: web\n", "notes.yaml": "[", "planned.yaml": "cluster: planned\n",
		"managed-node.yaml": "cluster: web\nnode: n1\nfleet: {key_file: node.key}\n",
	} {
		lab.Must(t, os.WriteFile(name, []byte(content), 0o600))
	}
	got := regent(t, "maintenance on --all").expect(t, exitDone, "web: done")
	if len(web.Calls()) != 1 || strings.Count(got.stderr, "\n") != 1 || !strings.Contains(got.stderr, "regent@planned has never been started") {
		t.Errorf("calls %q, and on standard error:\n%s", web.Calls(), got.stderr)
	}
	regent(t, "status --all").expect(t, exitDone, "regent@web ")
}

func TestAllFailsOnABoxWithoutAnAgent(t *testing.T) {
	onEmptyBox(t)
	t.Setenv("REGENT_SOCKET", apitest.SocketPath(t))
	regent(t, "maintenance on --all").expect(t, exitUnreachable, "systemctl status regent")
}

func TestLiftingAVetoThatOnlySomeRolesHold(t *testing.T) {
	onEmptyBox(t)
	notHeld := apitest.Script{Before: func(context.Context, string) error { return api.NotFound("no such veto") }}
	serveRole(t, "db", "db", notHeld)
	regent(t, "maintenance off --all").expect(t, exitDone, "db: maintenance was not on")
	regent(t, "veto remove backup --all").expect(t, exitFailed, "db: no such veto")
	serveRole(t, "web", "web", apitest.Script{})
	regent(t, "veto remove backup --all").expect(t, exitDone, "db: the veto was not held", "web: done")
}

func TestInitWritesRolesThatRunSideBySide(t *testing.T) {
	onEmptyBox(t)
	role := func(name string) string { return strings.Replace(initPair, "edge-1", name, 1) + " --instance" }
	regent(t, role("web")+" --fleet").expect(t, exitDone, "port 7577", "systemctl enable --now regent@web", "regent status --cluster web")
	regent(t, role("db")).expect(t, exitDone, "port 7580")
	regent(t, role("regent")).expect(t, exitUsage, "name the role with --cluster")
	expectFiles(t, "db.key", "db.yaml", "web-managed-node.yaml", "web-node.key", "web.key", "web.yaml")
	if got := regent(t, "check").expect(t, exitDone, "supervisor of db", "supervisor of web"); strings.Contains(got.stdout, "managed node") {
		t.Errorf("the managed nodes' file was taken for a role:\n%s", got.stdout)
	}
	regent(t, "check --cluster db --json").expect(t, exitDone, `"state_dir": "/var/lib/regent@db"`)

	var loaded *config.Config
	program := Program{Run: func(_ context.Context, options RunOptions) (err error) {
		loaded, err = options.Load()
		return err
	}}
	invoke(t.Context(), program, "", io.Discard, "run", "--cluster", "regent").expect(t, exitUsage, "regent.service")
	invoke(t.Context(), program, "", io.Discard, "run", "--cluster", "db").expect(t, exitDone)
	if loaded.Socket != "/run/regent@db/regent.sock" || filepath.Base(loaded.KeyFile) != "db.key" || os.Getenv(config.InstanceVariable) != "db" {
		t.Errorf("the agent got %+v", loaded)
	}

	lab.Must(t, os.WriteFile("db.yaml", []byte(strings.Replace(contentOf(t, "db.yaml"), "7580", "7579", 1)), 0o600))
	regent(t, "check --all").expect(t, exitUsage, "port 7579 is also claimed by another role")
	regent(t, "check web.yaml db.yaml").expect(t, exitUsage, "error: web.yaml:", "error: db.yaml:")
}

func TestARoleThatWasNeverStartedSaysHowTo(t *testing.T) {
	onEmptyBox(t)
	lab.Must(t, os.WriteFile("planned.yaml", []byte("cluster: planned\n"), 0o600))
	for _, line := range []string{"status --cluster planned", "status --all"} {
		regent(t, line).expect(t, exitUnreachable, "systemctl enable --now regent@planned")
	}
}
