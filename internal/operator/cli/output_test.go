package cli

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/testing/apitest"
	"github.com/regent/regent/internal/testing/lab"
)

func busyScript() apitest.Script {
	table := client.Table{Candidates: []string{"a", "b"}, Rows: []client.Row{
		{Criterion: "allowed", Values: []string{"yes", "yes"}},
		{Criterion: "required", Values: []string{"2", "1"}, Deciding: true},
		{Criterion: "id", Values: []string{"1", "2"}},
	}}
	noon := time.Date(2026, 3, 1, 12, 0, 0, 0, time.Local)
	return apitest.Script{
		Status:      apitest.Troubled(),
		Explanation: client.Explanation{Table: table, Winner: "a", Active: "b", HeldBack: []string{`veto "maintenance" is held`}},
		History: []client.Election{
			{Time: noon, Epoch: 7, To: "b", Trigger: "start", Criterion: "id"},
			{Time: noon.Add(time.Minute), Epoch: 8, From: "b", To: "a", Trigger: "operator", By: "root", Criterion: "required", Reason: "required groups up 2 > 1", Table: table},
		},
		Nodes: []client.Node{
			{Name: "n1", State: client.NodeAlive, Age: new(client.Seconds(0.04)), Reach: []client.Reach{{Supervisor: "a"}, {Supervisor: "b", Heard: true}}},
			{Name: "n2", State: client.NodeFailed},
		},
		Documents:    []client.Document{{Key: "frr.conf", Size: 1536, Version: client.Version{Epoch: 7, Seq: 40}}},
		Change:       client.Change{Message: "done", Warnings: []string{"a has no link up"}, Pending: []string{"w"}, Active: "a", Epoch: 8},
		NeedsRestart: []string{"port"},
	}
}

var printingCommands = []string{
	"status", "explain", "history", "history --last 1 --tables", "veto list", "feature list", "nodes", "data list", "rig a", "reload",
}

func TestWhatCommandsPrint(t *testing.T) {
	serve(t, busyScript())
	var transcript strings.Builder
	for _, line := range printingCommands {
		transcript.WriteString("$ regent " + line + "\n" + regent(t, line).expect(t, exitDone).stdout + "\n")
	}
	golden(t, "commands", transcript.String())
}

func TestStatusAtAGlance(t *testing.T) {
	var transcript strings.Builder
	for _, scene := range []struct {
		name   string
		change func(s *client.Status, a, b *client.Supervisor)
	}{
		{"all is well", func(*client.Status, *client.Supervisor, *client.Supervisor) {}},
		{"the active died under a veto", func(s *client.Status, _, b *client.Supervisor) {
			s.Vetoes, b.Reachable, b.Paths = []client.Veto{{Name: "maintenance", By: "root", On: "a", Age: 5}}, false, []client.Path{{Address: "192.0.2.2"}}
		}},
		{"only operators move the role", func(s *client.Status, _, _ *client.Supervisor) { s.Features[0].Enabled = false }},
		{"two actives", func(s *client.Status, a, _ *client.Supervisor) {
			s.Role, s.Active, a.Role = client.RoleActive, "a", client.RoleActive
		}},
		{"nobody is allowed", func(s *client.Status, a, b *client.Supervisor) {
			s.Active, b.Role = "", client.RoleStandby
			for _, sup := range []*client.Supervisor{a, b} {
				sup.Allowed, sup.Ready, sup.NotReady = false, false, []string{"it is not allowed to lead"}
			}
		}},
		{"a managed node", func(s *client.Status, _, _ *client.Supervisor) {
			s.Node, s.Role, s.Mode, s.Features = "n1", client.RoleFollower, "", nil
		}},
	} {
		status := apitest.Healthy()
		scene.change(&status, &status.Supervisors[0], &status.Supervisors[1])
		serve(t, apitest.Script{Status: status})
		transcript.WriteString("# " + scene.name + "\n" + regent(t, "status").expect(t, exitDone).stdout + "\n")
	}
	golden(t, "status", transcript.String())
}

func TestForeignTextStaysText(t *testing.T) {
	const odd, spelled = "x\x1b[2J\n\u009b\u202e<y>", `x\x1b[2J\n\u009b\u202e<y>`
	script := busyScript()
	script.Status.Vetoes[0].Reason, script.Status.Features[0].Name, script.Status.Supervisors[0].Required[1].Detail = odd, odd, odd
	script.Explanation.HeldBack[0], script.History[1].Reason, script.Change.Message = odd, odd, odd
	script.Nodes[0].Name, script.Documents[0].Key = odd, odd
	check := func(line, output string) {
		if strings.ContainsAny(output, "\x1b\u009b\u202e") || strings.Contains(output, "[2J\n") || !strings.Contains(output, `\u202e<y>`) {
			t.Errorf("%s prints %q", line, output)
		}
	}
	agent := serve(t, script)
	for _, line := range printingCommands {
		check(line, regent(t, line).expect(t, exitDone, spelled).stdout)
		check(line+" --json", regent(t, line, "--json").stdout)
	}
	var vetoes []client.Veto
	lab.Must(t, json.Unmarshal([]byte(regent(t, "veto list --json").stdout), &vetoes))
	if vetoes[0].Reason != odd {
		t.Errorf("JSON gives the reason back as %q", vetoes[0].Reason)
	}

	ctx, interrupt := context.WithCancel(t.Context())
	check("events", invoke(ctx, Program{}, "", onWrite(func(line string) {
		if agent.Hub.Publish(client.Event{Message: odd}); strings.Contains(line, "<y>") {
			interrupt()
		}
	}), "events").stdout)

	serve(t, failing(api.Refused("%s", odd)))
	check("a refusal", invoke(t.Context(), Program{}, "", io.Discard, "switchover").stderr)
}

func TestSpan(t *testing.T) {
	for seconds, want := range map[client.Seconds]string{
		-1: "0 ms", 0.04: "40 ms", 0.9999: "1 s", 59.6: "1 min", 90: "1 min 30 s", 845: "14 min", 3599: "1 h", 6360: "1 h 46 min", 180000: "2 d 2 h",
	} {
		if got := span(seconds); got != want {
			t.Errorf("%v s is %s, want %s", seconds, got, want)
		}
	}
}
