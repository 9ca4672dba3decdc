package config

import (
	"os"
	"strings"
	"testing"
)

// describing is a fence agent that answers only the question for its metadata.
const describing = `#!/bin/sh
test "$(cat)" = action=metadata || { touch "$0.misused"; exit 1; }
echo a warning >&2
cat <<END
<?xml version="1.0" ?>
<resource-agent name="fence_x"><longdesc>This & that</longdesc><parameters>
<parameter name="action" required="1"><content type="string" default="reboot"/></parameter>
<parameter name="ip" required="1" obsoletes="ipaddr"><content type="string"/></parameter>
<parameter name="ipaddr" required="1" deprecated="1"><content type="string"/></parameter>
<parameter name="password" required="0"><content type="string"/></parameter>
<parameter name="lanplus" required="0"><content type="boolean"/></parameter>
<parameter name="power_wait" required="0"><content type="second"/></parameter>
<parameter name="auth" required="0"><content type="select"><option value="md5"/><option value="none"/></content></parameter>
</parameters><actions><action name="off"/><action name="status"/></actions></resource-agent>
END
`

// fenced returns pair with a fence for b, on line 6. AGENT stands for an agent that is that script.
func (b box) fenced(script, fence string) string {
	agent := b.write("fence_x", script)
	must(b, os.Chmod(agent, 0o700))
	return edited(pair, "127.0.1.2]", "127.0.1.2], fence: "+strings.ReplaceAll(fence, "AGENT", agent))
}

func TestFenceFaultsNameTheLineAndNoSecret(t *testing.T) {
	b := newBox(t)
	b.write("slip", "\npasword=sesame")
	b.write("bare", "sesame==")
	b.write("good", "password=sesame")
	for fence, want := range map[string]string{
		"{agent: AGENT, params: {ipaddr: h, lanplus: true, power-wait: 0, auth: MD5}, params_file: good}": "",

		"fence_ipmilan":                   "takeover.fence",
		"{params: {ip: h}}":               "fence.agent: is missing",
		"{agent: fence_nonesuch}":         `no executable fence agent "fence_nonesuch"`,
		"{agent: fence_x -p sesame}":      "is a command line",
		"{agent: AGENT}":                  "lacks ip, which fence_x requires",
		"{agent: AGENT, params: {IP: h}}": `params.IP: fence_x has no such parameter; did you mean "ip"?`,
		"{agent: AGENT, params: {ip: h, pcmk_host_map: 'b:2'}}":                "only Pacemaker reads it",
		"{agent: AGENT, params: {ip: h, auth: sesame}}":                        "write one of md5, none",
		"{agent: AGENT, params: {ip: h, power_wait: 5s}}":                      "a number without a unit",
		"{agent: AGENT, params: {ip: h, action: reboot}}":                      "regent chooses the action",
		`{agent: AGENT, params: {password: "sesame\nx"}}`:                      "line break",
		"{agent: AGENT, params: {password: sesame\xe9}}":                       "unknown encoding",
		"{agent: AGENT, params: {password=sesame}}":                            "params.password: the name runs into its value",
		"{agent: AGENT, params: {password: (hidden)}}":                         "placeholder",
		"{agent: AGENT, params_file: absent}":                                  "absent: no such file",
		"{agent: AGENT, params: {ip: h}, params_file: slip}":                   `slip:2: fence_x has no such parameter; did you mean "password"?`,
		"{agent: AGENT, params: {ip: h}, params_file: bare}":                   "bare:1: fence_x has no such parameter",
		"{agent: AGENT, params: {ip: h, password: sesame}, params_file: good}": "is set again in good:1",
	} {
		report := b.examine("r.yaml", b.fenced(describing, fence))
		got := b.lines(report.Faults)
		if want == "" && got != "" || want != "" && (len(report.Faults) != 1 || !strings.HasPrefix(got, "r.yaml:6: supervisors[1].fence") || !strings.Contains(got, want)) {
			t.Errorf("%s draws %q, want %q", fence, got, want)
		}
		if all := got + b.lines(report.Warnings); strings.Contains(all, "sesame") {
			t.Errorf("%s shows the secret: %s", fence, all)
		}
	}
	if _, err := os.Stat(b.dir + "/fence_x.misused"); err == nil {
		t.Error("the agent was run for more than its metadata")
	}
}

func TestFenceMustBeAbleToConfirm(t *testing.T) {
	b := newBox(t)
	file := b.fenced(edited(describing, `<action name="status"/>`, ""), "{agent: AGENT, params: {ip: h}}")
	if got := b.lines(b.examine("r.yaml", file).Faults); !strings.Contains(got, "has no action status") {
		t.Errorf("got %q", got)
	}
	if got := b.lines(b.examine("r.yaml", file+"takeover: {fence: 'true'}").Faults); !strings.Contains(got, "r.yaml:7: takeover.fence: is set beside") {
		t.Errorf("got %q", got)
	}
}

func TestFenceWarnings(t *testing.T) {
	b := newBox(t)
	must(t, os.Chmod(b.write("open", "user=me"), 0o644))
	one := b.fenced("#!/bin/sh\n", "&f {agent: AGENT, params: {password: sesame, password_script: /x}, params_file: open}")
	report := b.examine("r.yaml", one+"  - {name: c, id: 3, addresses: 127.0.0.3, fence: *f}\nunits: [frr]")
	got := b.lines(report.Warnings)
	for _, want := range []string{
		"r.yaml:5: supervisors[0]: a has no fence", "is the same as b's", "params.password: is a secret", "(mode 0644)",
		"does not describe itself", "set takeover.stop_within",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
	if all := got + effective(t, report.Config); strings.Contains(all, "sesame") || !strings.Contains(all, `"password_script": "/x"`) {
		t.Errorf("check prints:\n%s", all)
	}
}

func TestAgentStartsWithABrokenFenceAndReloadsAMendedOne(t *testing.T) {
	b := newBox(t)
	running := b.load("r.yaml", b.fenced(describing, "{agent: fence_nonesuch, params_file: absent}"))
	if got := b.lines(running.Warnings); !strings.Contains(got, "fence_nonesuch") || !strings.Contains(got, "absent") {
		t.Errorf("the warnings are %q", got)
	}
	read := b.load("r.yaml", b.fenced(describing, "{agent: AGENT, params: {Ip: h}, timeout: 3s, interval: 4s}"))
	if keys := NeedsRestart(running, read); keys != nil {
		t.Errorf("%v need a restart", keys)
	}
	sameSettings(t, Reloaded(running, read), b.load("r.json", effective(t, read)))
}
