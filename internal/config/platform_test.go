package config

import (
	"errors"
	"strings"
	"testing"

	"github.com/regent/regent/internal/sys/platform"
)

// The facts come from a real systemd and polkit in make test-vm.
func TestCheckSaysWhatThePlatformLacks(t *testing.T) {
	type facts = platform.Facts
	b := newBox(t)
	unit := func(u platform.Unit) func(*facts) { return func(f *facts) { f.Units["frr.service"] = u } }
	withoutProxy := func(polkit string, rule bool) func(*facts) {
		return func(f *facts) {
			f.Units[platform.ProxySocket], f.Polkit, f.HasRule = platform.Unit{Load: platform.Masked}, polkit, rule
		}
	}
	for _, test := range []struct {
		want   string
		change func(*facts)
	}{
		{"", func(*facts) {}},
		{"", func(f *facts) { f.Kernel, f.Systemd, f.Polkit = "6.1.0", "v257.2", "" }},
		{"", withoutProxy("0.115", true)},
		{"", withoutProxy("122", true)},
		{"Linux 4.9.0-19, and regent needs 4.18", func(f *facts) { f.Kernel = "4.9.0-19" }},
		{"systemd 219, and regent's units need 239", func(f *facts) { f.Systemd = "219" }},
		{"needs D-Bus", func(f *facts) { f.BusError = errors.New("no system bus") }},
		{"needs systemd", func(f *facts) { f.BusError, f.Booted = errors.New("no system bus"), false }},
		{"has no unit frr.service", unit(platform.Unit{Load: platform.NotFound})},
		{"is masked", unit(platform.Unit{Load: platform.Masked})},
		{"cannot load", unit(platform.Unit{Load: "bad-setting"})},
		{"is enabled", unit(platform.Unit{Name: "frr.service", Load: platform.Loaded, Enabled: true})},
		{"refuses to be started", unit(platform.Unit{Name: "frr.service", Load: platform.Loaded, RefusesManual: true})},
		{"polkit does not run", withoutProxy("", true)},
		{"polkit 0.105 cannot grant", withoutProxy("0.105", true)},
		{"lacks the rule", withoutProxy("122", false)},
	} {
		box := facts{
			Kernel: "4.18.0-553.el8_10.x86_64", Booted: true, Systemd: "239 (239-82.el8)", Polkit: "0.115",
			Agent: platform.Service{User: "regent"},
			Units: map[string]platform.Unit{"frr.service": {Name: "frr.service", Load: platform.Loaded}, platform.ProxySocket: {Load: platform.Loaded}},
		}
		test.change(&box)
		r, c := readSettings(b.write("r.yaml", pair+"units: [frr]"), Overrides{})
		r.inspectPlatform(c, box, c.Units)
		if got := b.lines(r.warnings); len(r.warnings) != min(len(test.want), 1) || !strings.Contains(got, test.want) {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
}
