package config

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestReloadAppliesAllButWhatNeedsARestart(t *testing.T) {
	b := newBox(t)
	running := b.load("r.yaml", pair)
	for file, needs := range map[string]string{
		pair + "required: [lo]\ndamping: {up_hold: 1s}\nlog: {level: debug}\nunits: [frr]": "",
		edited(pair, "id: 2", "id: 2, allowed: no"):                                        "",
		edited(pair, "edge-1", "edge-2"):                                                   "cluster",
		edited(pair, "node: a", "node: b"):                                                 "node",
		edited(pair, "127.0.1.2", "127.0.1.3"):                                             "supervisors",
		pair + "witnesses: [{name: w, addresses: 127.0.0.9}]":                              "witnesses",
		pair + "port: 1\nsocket: /s\nstate_dir: /d":                                        "state_dir socket port",
		pair + "http: {listen: ':1'}\nlog: {format: json}":                                 "http.listen log.format",
		pair + "watchdog: {device: /w}\nfreshness: {file: /f}":                             "watchdog.device freshness.file",
		pair + "fleet: {key_file: n}\ntakeover: {confirm: nodes}":                          "fleet.key_file",
		pair + "fleet: {key_file: n}\nrequired: [{name: g, nodes: 50%}]":                   "fleet.key_file",
	} {
		read := b.load("r.yaml", file)
		if got := strings.Join(NeedsRestart(running, read), " "); got != needs {
			t.Errorf("a restart is needed for %q, want %q, after\n%s", got, needs, file)
		}
		want := running
		if needs == "" {
			want = read
		}
		sameSettings(t, Reloaded(running, read), want)
	}
	sameSettings(t, running, b.load("r.yaml", pair))
}

func TestSharedSettingsDifferOnlyWhereMembersMustAgree(t *testing.T) {
	b := newBox(t)
	long := strings.Repeat("x", 60)
	file := pair + "required: [{name: g, interfaces: eth0}, " + long + "1, " + long + "2]\n"
	ours := b.load("r.yaml", file).Shared()
	for theirs, want := range map[string]string{
		edited(file, "node: a", "node: b") + "socket: /s": "",
		edited(file, "eth0", "eno1"):                      "",
		edited(file, "x1, "+long+"2", "x2, "+long+"1"):    "",
		edited(file, "x2", "x3"):                          "required",
		edited(file, "id: 2", "id: 3"):                    "supervisors",
		file + "damping: {up_hold: 1s}":                   "damping",
		file + "heartbeat: {timeout: 1s}":                 "heartbeat.timeout",
		file + "takeover: {stop_within: 1s}":              "takeover.stop_within",
		file + "takeover: {on_failed_stop: block}":        "takeover.on_failed_stop",
	} {
		differing := b.load("r.yaml", theirs).Shared()
		maps.DeleteFunc(differing, func(key, text string) bool {
			if len(text) > maxSharedText {
				t.Errorf("%s has %d bytes", key, len(text))
			}
			return ours[key] == text
		})
		if got := strings.Join(slices.Sorted(maps.Keys(differing)), " "); got != want {
			t.Errorf("%q differs, want %q, in\n%s", got, want, theirs)
		}
	}
}
