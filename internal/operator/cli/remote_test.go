package cli

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

// commandCalls has, for each command line, what the agent is to be asked.
var commandCalls = map[string]string{
	"status": "Status", "veto list": "Status", "feature list": "Status",
	"history -n 1": "History", "nodes": "Nodes", "data list": "List",

	"explain --if-down b:bond0 --if-down a:x:y": "Explain [{b bond0} {a x:y}]",
	"maintenance on --reason CHG-12 --for 2h":   "AddVeto {Name:maintenance Reason:CHG-12 For:7200 AllowTakeover:false} by me",
	"maintenance off":                           "RemoveVeto maintenance by me",
	"veto add backup --allow-takeover":          "AddVeto {Name:backup Reason: For:0 AllowTakeover:true} by me",
	"veto remove backup":                        "RemoveVeto backup by me",
	"rig a --for 90s --force":                   "Rig {Node:a For:90 Force:true} by me",
	"rig --clear":                               "ClearRig by me",
	"switchover":                                "Switchover {Node: Force:false} by me",
	"switchover a --force":                      "Switchover {Node:a Force:true} by me",
	"allow a":                                   "SetAllowed {Node:a Allowed:true Force:false} by me",
	"disallow b --force":                        "SetAllowed {Node:b Allowed:false Force:true} by me",
	"feature enable preempt":                    "SetFeature {Name:preempt Enabled:true} by me",
	"feature disable preempt":                   "SetFeature {Name:preempt Enabled:false} by me",
	"reload":                                    "Reload by me",
	"recover --force":                           "Recover by me",
	"nodes forget n1":                           "ForgetNode n1 by me",
	"data put k":                                "Put k by me",
	"data rm k":                                 "Delete k by me",
}

func TestCommandsReachTheAgentAndPrintJSON(t *testing.T) {
	me, err := user.Current()
	lab.Must(t, err)
	t.Setenv("REGENT_SOCKET", "/outranked/by/the/flag")
	for line, call := range commandCalls {
		agent := apitest.Serve(t, apitest.Script{})
		got := regent(t, line, "--json", "--socket", agent.Socket).expect(t, exitDone)
		if want := strings.Replace(call, "by me", "by "+me.Username, 1); !slices.Equal(agent.Calls(), []string{want}) {
			t.Errorf("%s: the agent got %q", line, agent.Calls())
		}
		if !json.Valid([]byte(got.stdout)) || got.stdout == "null\n" || got.stderr != "" {
			t.Errorf("%s: %+v", line, got)
		}
	}
}

func TestWithoutAnAgentEveryCommandExitsWith3(t *testing.T) {
	t.Setenv("REGENT_SOCKET", apitest.SocketPath(t))
	lines := []string{"events", "restart", "data get k", "data watch"}
	for line := range commandCalls {
		lines = append(lines, line)
	}
	for _, line := range lines {
		regent(t, line).expect(t, exitUnreachable, "no agent is running", "systemctl status regent")
	}
}

func TestBadUsageExitsWith2AndAsksNothing(t *testing.T) {
	agent := serve(t, apitest.Script{})
	for line, want := range map[string]string{
		"stauts":                  "status",
		"status --jsno":           "unknown flag",
		"status a":                `unexpected argument "a"`,
		"maintenance":             "needs one of: on, off",
		"maintenance of":          `has no command "of"`,
		"maintenance on --for 30": "with a unit",
		"maintenance on --for 0s": "positive",
		"veto add":                "an argument is missing",
		"rig":                     "or --clear",
		"rig a --clear":           "takes no supervisor",
		"explain --if-down b":     "NODE:GROUP",
		"recover":                 "add --force",
		"nodes forgte n1":         "unexpected argument",
		"key":                     "needs one of",
	} {
		regent(t, line).expect(t, exitUsage, want)
	}
	regent(t, "switchover", "").expect(t, exitUsage, "name is empty")
	regent(t, "disallow", "").expect(t, exitUsage, "name is empty")
	if calls := agent.Calls(); calls != nil {
		t.Errorf("the agent got %q", calls)
	}
}

func failing(err error) apitest.Script {
	return apitest.Script{Before: func(context.Context, string) error { return err }}
}

func TestAgentsErrorsBecomeExitStatuses(t *testing.T) {
	for cause, want := range map[error]outcome{
		api.Refused("a veto is held"):    {exitFailed, "", "refused: a veto is held\n"},
		api.NotFound("there is no veto"): {exitFailed, "", "regent: there is no veto\n"},
		errors.New("the disk is full"):   {exitFailed, "", "regent: the disk is full\n"},
		api.BadRequest("one\nanother"):   {exitUsage, "", "regent: one\n  another\n"},
	} {
		serve(t, failing(cause))
		if got := regent(t, "veto remove x"); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	serve(t, failing(api.NotFound("there is no veto")))
	regent(t, "maintenance off").expect(t, exitDone, "was not on")

	serve(t, apitest.Script{Before: func(ctx context.Context, _ string) error { <-ctx.Done(); return ctx.Err() }})
	regent(t, "rig a --timeout 10ms").expect(t, exitUnreachable, "did not answer within 10ms", "may have been made")
}

func TestOperatorWithoutTheKeyFindsTheConfiguredSocket(t *testing.T) {
	agent, path := apitest.Serve(t, apitest.Script{}), filepath.Join(t.TempDir(), "regent.yaml")
	lab.Must(t, os.WriteFile(path, []byte("key_file: /out/of/reach\nsocket: "+agent.Socket), 0o600))
	t.Setenv("REGENT_CONFIG", path)
	regent(t, "status").expect(t, exitDone)
}

func TestRestartWaitsForTheNewAgent(t *testing.T) {
	after := apitest.Healthy()
	serve(t, apitest.Script{Status: apitest.Healthy(), Restarted: after})
	got := regent(t, "restart --timeout 300ms")
	if got.status == exitDone {
		t.Errorf("the old agent passed for a new one: %+v", got)
	}
	after.StartID, after.Version = "second", "1.0.1"
	serve(t, apitest.Script{Status: apitest.Healthy(), Restarted: after})
	regent(t, "restart").expect(t, exitDone, "a restarted as standby, running regent 1.0.1\nb is active, epoch 7\n")
}

func TestDocumentsPassThroughUnchanged(t *testing.T) {
	const value = "\x00\xff\x1b[2J\r\nno line end"
	serve(t, apitest.Script{Receipt: client.Receipt{Copies: 1}})
	invoke(t.Context(), Program{}, value, io.Discard, "data", "put", "k").expect(t, exitDone, "1 copy", "NOT replicated")
	if got := regent(t, "data get k").expect(t, exitDone).stdout; got != value {
		t.Errorf("got %q", got)
	}
	regent(t, "data put k /dev/zero").expect(t, exitFailed, "limit of 1 MiB")
	regent(t, "data put k", t.TempDir()+"/absent").expect(t, exitFailed, "nothing was stored")
}

// onWrite is a writer that lets a test act on each line of a stream.
type onWrite func(text string)

func (f onWrite) Write(p []byte) (int, error) {
	f(string(p))
	return len(p), nil
}

func TestStreamsEndWith0WhenInterruptedAndWith3WhenTheAgentGoes(t *testing.T) {
	for _, line := range []string{"events", "events --json", "data watch", "status --watch", "status --watch --json"} {
		agent := serve(t, apitest.Script{Changes: []client.DataChange{{Kind: client.DataSync}}})
		ctx, interrupt := context.WithCancel(t.Context())
		got := invoke(ctx, Program{}, "", onWrite(func(string) { interrupt() }), strings.Fields(line)...).expect(t, exitDone, "\n")
		if strings.HasSuffix(line, "--json") && (strings.Count(got.stdout, "\n") != 1 || !json.Valid([]byte(got.stdout))) {
			t.Errorf("%s: %q", line, got.stdout)
		}
		if !strings.HasPrefix(line, "status") {
			invoke(t.Context(), Program{}, "", onWrite(func(string) { agent.Stop() }), strings.Fields(line)...).expect(t, exitUnreachable, "closed the connection")
		}
	}
}

func TestWatchedStatusOutlastsTheAgent(t *testing.T) {
	agent := serve(t, apitest.Script{Status: apitest.Healthy()})
	ctx, interrupt := context.WithCancel(t.Context())
	invoke(ctx, Program{}, "", onWrite(func(frame string) {
		if agent.Stop(); strings.Contains(frame, "no agent") {
			interrupt()
		}
	}), "status", "--watch").expect(t, exitDone, "b, epoch 7", "no agent is running")
}
