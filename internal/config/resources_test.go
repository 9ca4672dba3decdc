package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// useDebiansAgents finds the agents where lab.OCFRoot does, which this package cannot import.
func useDebiansAgents(t *testing.T) {
	t.Helper()
	t.Setenv("HA_RSCTMP", t.TempDir())
	for _, prefix := range []string{"/", "../../.cache/tools"} {
		root, err := filepath.Abs(filepath.Join(prefix, "usr/lib/ocf"))
		if must(t, err); installed(root + "/resource.d/heartbeat/Dummy") {
			t.Setenv("OCF_ROOT", root)
			return
		}
	}
	t.Fatal("the package resource-agents is missing; `make test` fetches it")
}

func TestCheckOfResources(t *testing.T) {
	useDebiansAgents(t)
	b := newBox(t)
	const ocf = "name: r\n    ocf: heartbeat:"
	for entry, want := range map[string]string{
		ocf + "Dummy": "",
		"{name: r, ocf: 'ocf:heartbeat:Dummy', params: {fake: '', OCF_CHECK_LEVEL: 10}}": "",
		"{name: r, start: [/opt/absent], stop: /opt/absent}":                             "",

		ocf + "Dumy": `+1 resources[0].ocf: this box has no executable OCF agent|did you mean "heartbeat:Dummy"?`,
		ocf + "Dummy\n    params:\n      State: /x":                `+3 resources[0].params.State: heartbeat:Dummy has no such parameter; did you mean "state"?`,
		ocf + "Dummy\n    params: {colour: red}":                   "+2 the agent takes state, fake",
		ocf + "Filesystem\n    params: {device: /x, fstype: ext4}": `+2 the parameter "directory" is missing|mount point`,
		ocf + "Delay\n    params: {startdelay: soon}":              "+2 rejects them: Some of the instance parameters are invalid",
		ocf + "Stateful":                                          "+1 is a promotable resource",
		ocf + "Dummy\n    promotable: true":                       "+2 promotable resources are not supported",
		ocf + "Dummy\n    start: [x]":                             "+2 either an OCF agent or commands",
		ocf + "Dummy\n    params: {fake: 1, fake: 2}":             "+2 duplicate key",
		ocf + "Dummy\n    params: {'a=b': 1}":                     "+2 a parameter's name",
		ocf + "Dummy\n    params: [fake=1]":                       "+2 is a list",
		ocf + "Dummy\n  - {name: r, start: [echo], stop: [echo]}": "+2 duplicate resource r",
		"{name: r, ocf: Dummy}":                                   "+0 PROVIDER:AGENT",
		"{name: r, ocf: 'systemd:nginx'}":                         "+0 list nginx under units",
		"{name: r, ocf: 'lsb:nginx'}":                             "+0 list nginx under units",
		"{name: r, ocf: 'ocf:Dummy'}":                             "+0 PROVIDER:AGENT",
		"{name: r, ocf: 'stonith:fence_dummy'}":                   "+0 a supervisor's fence",
		ocf + "Dummy\n    op: {monitor: {interval: 5s}}":          "+2 resources[0].op: |interval and timeout",
		"{name: r, ocf: '..:sh'}":                                 "+0 starts with a dot",
		"{name: 'a b', start: [echo], stop: [echo]}":              "+0 holds the character ' '",
		"{name: r}":                "+0 has no way to start and stop",
		"{name: r, start: [echo]}": "+0 resources[0].stop: is missing",
		"{name: r, start: [echo], stop: [echo], params: {port: '1'}}": "+0 only an OCF agent takes parameters",
	} {
		faults := Examine(b.write("r.yaml", pair+"resources:\n  - "+entry+"\n"), Overrides{}).Faults
		if want == "" || len(faults) != 1 {
			if want != "" || faults != nil {
				t.Errorf("%s\nhas the faults:\n%v\nwant %q", entry, faults, want)
			}
			continue
		}
		if line := strings.Count(pair, "\n") + 2 + int(want[1]-'0'); faults[0].Line != line {
			t.Errorf("%v\nis not on line %d", faults, line)
		}
		for part := range strings.SplitSeq(want[3:], "|") {
			if !strings.Contains(faults.Error(), part) {
				t.Errorf("%v\nlacks %q", faults, part)
			}
		}
	}
}

func TestResourcesAreCheckedOnABoxWithoutAgents(t *testing.T) {
	t.Setenv("OCF_ROOT", t.TempDir())
	file := pair + "witnesses: [{name: w, addresses: 127.0.0.9}]\nresources: [{name: r, ocf: 'heartbeat:Dummy'}]"
	report := Examine(newBox(t).write("r.yaml", file), Overrides{})
	warnings := Faults(report.Warnings).Error()
	if report.Faults != nil || !strings.Contains(warnings, "install the package resource-agents") || !strings.Contains(warnings, "resources: may still run") {
		t.Errorf("faults:\n%v\nwarnings:\n%s", report.Faults, warnings)
	}
}

func TestRootRunsNothingThatAnotherUserCanChange(t *testing.T) {
	open := filepath.Join(t.TempDir(), "open")
	must(t, os.WriteFile(open, []byte("#!/bin/sh\n"), 0o700))
	must(t, os.Chmod(open, 0o777))
	data := filepath.Join(t.TempDir(), "data")
	must(t, os.WriteFile(data, nil, 0o600))
	must(t, os.Chmod(data, 0o666))
	for _, argv := range [][]string{
		{open}, {"/bin/sh", open}, {"bash", "-e", open}, {"python3", "-u", open}, {"timeout", "5", open}, {"flock", "/run/x", open},
		{"/bin/sh", "-c", "true && " + open + " up"}, {"/bin/sh", "-c", ". " + open}, {"/bin/sh", "-c", "A=1 env B=2 sh '" + open + "'"},
		{"/bin/sh", "-c", `echo "$(` + open + `)"`}, {"/bin/sh", "-c", `bash -ec "` + open + `"`}, {"/bin/sh", "-c", "cd /opt && ./up"},
		{"/bin/sh", "-c", "cd /opt && sh up.sh"}, {"runuser", "-u", "root", "--", open},
		{"/bin/sh", "-c", filepath.Dir(open) + `/op\en`}, {"/bin/sh", "-c", filepath.Dir(open) + "/op*"}, {"/bin/sh", "-c", "~root/../" + open},
		{"/bin/sh", "-c", "~/../" + open}, {"/bin/sh", "-c", "sh <" + data}, {"flock", "/run/x", "-c", open + " up"},
		{"ip", "netns", "exec", "blue", "sh", data}, {"flock", "/run/x", "/bin/sh", "-c", open + " up"},
		{"perl", "-I", "/usr/lib", data}, {"perl", "-MTime::Piece", data}, {"php", "-c", "/etc/php.ini", data},
	} {
		if VetForRoot(argv) == nil {
			t.Errorf("%q passes", argv)
		}
	}
	for _, argv := range [][]string{
		{"/bin/sh", "-c", "[ -f " + data + " ]"}, {"perl", "-ne", "s/a/b/"}, {"setpriv", "--reuid", "nobody", "--", open},
		{"/bin/true"}, {"/bin/sh", "-c", "cat " + data + " >" + data + "; killall -0 haproxy"}, {"test", "-e", data},
		{"test", "-x", open}, {"/bin/sh", "-c", "rm -f " + open + "*"}, {"grep", "sh", data},
		{"flock", "/run/x", "wc", "-c", data}, {"flock", "/run/x", "setpriv", "--reuid", "nobody", "sh", data}, {"/bin/sh", "-c", "perl -ne 'exit 1' <" + data},
	} {
		if err := VetForRoot(argv); err != nil {
			t.Errorf("%q: %v", argv, err)
		}
	}
}
