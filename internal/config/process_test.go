package config

import (
	"strings"
	"testing"
)

func TestProcessCheckFailsAtTheFirstMissUnlessTold(t *testing.T) {
	c := newBox(t).load("r.yaml", pair+"checks: [{name: x, process: HAProxy}, {name: y, fall: 3, process: 'tmux: server'}]")
	if x, y := c.Checks[0], c.Checks[1]; x.Process != "HAProxy" || x.Fall != 1 || y.Process != "tmux: server" || y.Fall != 3 {
		t.Errorf("%+v", c.Checks)
	}
}

func TestProcessCheckTakesOnlyAName(t *testing.T) {
	b := newBox(t)
	for fields, want := range map[string]string{
		"process: /usr/sbin/haproxy":      `as in "haproxy"`,
		"process: haproxy -f a.cfg":       `as in "haproxy"`,
		"process: ''":                     "is empty",
		"process: haproxy, as_root: true": "needs no privilege",
		"process: haproxy, unit: proxy":   "has unit and process",
	} {
		got := b.lines(b.examine("r.yaml", pair+"checks: [{name: x, "+fields+"}]").Faults)
		if !strings.HasPrefix(got, "r.yaml:7: checks[0]") || !strings.Contains(got, want) {
			t.Errorf("%s draws %q", fields, got)
		}
	}
}
