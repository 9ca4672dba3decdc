package election

import (
	"strings"
	"testing"
	"time"
)

func TestSettingsThatDoNotConvergeAreAProblem(t *testing.T) {
	e, _ := newEnv(false)
	m := New(noon, e.cfg, Start{Memory: Memory{Life: 1}})
	stamp := m.Step(noon).Beats[0].Stamp
	// b is in contact, but the heartbeats that carry its settings never arrive.
	for at := time.Duration(0); at < 2*e.cfg.settingsLag(); at += e.cfg.Interval {
		now := noon.Add(at)
		m.Receive(now, &Beat{From: "b", Life: 1, Stamp: at, Echoes: []Echo{{Node: "a", Life: 1, Stamp: stamp}}, Stance: Stance{Digest: 42}})
		for _, b := range m.Step(now).Beats {
			stamp = b.Stamp
		}
		if named := strings.Contains(strings.Join(m.View().Problems, "\n"), "b has other vetoes"); named != (at > e.cfg.settingsLag()) {
			t.Fatalf("after %s the problems are %q", at, m.View().Problems)
		}
	}
}
