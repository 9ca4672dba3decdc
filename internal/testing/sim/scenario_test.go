package sim

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/damping"
	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/driver"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

// TestScenarios plays the scripts in testdata on the default timers. A line
// that starts with "> " is a step, and the indented lines after it are what the
// members must log, so a change of behaviour shows as a diff.
func TestScenarios(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no scenarios")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			script, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			got := play(t, string(script))
			if *update {
				if err := os.WriteFile(file, []byte(got), 0o600); err != nil {
					t.Fatal(err)
				}
			} else if got != string(script) {
				t.Errorf("the transcript differs; if that is meant, run with -update:\n%s", got)
			}
		})
	}
}

func play(t *testing.T, script string) string {
	var out, said strings.Builder
	var w *World
	for line := range strings.Lines(script) {
		if !strings.HasPrefix(line, " ") {
			out.WriteString(line)
		}
		step, isStep := strings.CutPrefix(line, "> ")
		if words := strings.Fields(step); !isStep {
			continue
		} else if words[0] == "cluster" {
			w = defaultWorld(words[1:])
			w.transcript = &said
		} else {
			w.do(t, words)
		}
		w.run(20 * time.Millisecond)
		for told := range strings.Lines(said.String()) {
			if !strings.Contains(told, ": * ") && !strings.HasSuffix(told, "is in contact\n") {
				out.WriteString(" " + told)
			}
		}
		if said.Reset(); w.oracle.violation != nil {
			t.Fatalf("%v\n%s", w.oracle.violation, &out)
		}
	}
	return out.String()
}

func defaultWorld(options []string) *World {
	w := newWorld(1)
	w.groups = []string{"eth0", "eth1"}
	w.cfg = election.Config{
		Members: members(2, 0), Interval: 50 * time.Millisecond, Timeout: 300 * time.Millisecond,
		Damping: damping.Config{UpHold: 30 * time.Second},
		Settle:  2 * time.Second, Immunity: 15 * time.Second, BootWait: 5 * time.Second, PreemptAfter: 5 * time.Minute,
		Features:     map[election.Feature]bool{election.InterfaceElection: true, election.AutoFailover: true},
		AddressCheck: true, Fence: slices.Contains(options, "fence"), MaxLag: 1000, CatchUp: 5 * time.Second,
	}
	if slices.Contains(options, "witness") {
		w.cfg.Members, w.cfg.Quorum = members(2, 1), true
	}
	if slices.Contains(options, "three") {
		w.cfg.Members, w.cfg.Quorum = members(3, 0), true
	}
	if slices.Contains(options, "stop_within") {
		w.cfg.StopWithin = time.Second
	}
	w.cfg.ConfirmNodes, w.cfg.BlockOnFailedStop = slices.Contains(options, "confirm"), slices.Contains(options, "block")
	if slices.Contains(options, "box_timeout") {
		w.cfg.Interval, w.cfg.BoxTimeout = 10*time.Millisecond, 25*time.Millisecond
	}
	w.proxy, w.noPing = slices.Contains(options, "proxy"), slices.Contains(options, "no-ping")
	w.populate()
	for _, b := range w.boxes {
		if !slices.Contains(options, "off") {
			b.start()
		}
	}
	return w
}

func (w *World) do(t *testing.T, words []string) {
	force := slices.Contains(words, "--force")
	switch words[0] {
	case "wait":
		d, err := time.ParseDuration(words[1])
		if err != nil {
			t.Fatal(err)
		}
		w.run(d)
		return
	case "firewall", "split":
		w.network.split = words[0] == "split"
		w.cut(w.box(words[1]), w.box(words[3]))
		if words[2] == "<->" {
			w.cut(w.box(words[3]), w.box(words[1]))
		}
		return
	case "pull-direct-cable":
		w.setDirectCable(false)
		return
	case "block-ping":
		w.noPing = true
		return
	case "heal":
		w.network = network{}
		return
	}
	b, verb, argument := w.box(words[0]), words[1], append(words, "")[2]
	command := func(r driver.Request) func() { return func() { b.command(r, nil) } }
	change := func(do func()) func() { return func() { do(); b.observe() } }
	group := func() *election.Group { return &b.local.Groups[slices.Index(w.groups, argument)] }
	steps := map[string]func(){
		"start": b.start, "stop": b.stop, "restart": b.restart, "kill": b.kill, "kill-all": b.killAll, "die": b.die,
		"freeze": b.freeze, "thaw": b.thaw, "change-mac": b.changeMAC, "black-out": b.blackOut, "fill-disk": b.failSaves,
		"raise-timeout": func() { b.setPatient(true) },
		"power-off":     func() { b.faults.unpowered = true; b.die() },
		"stall-disk":    func() { b.stallDisk(time.Second) },

		"maintenance": command(driver.AddVeto{Name: "maintenance", AllowTakeover: argument == "--allow-takeover"}),
		"short-veto":  command(driver.AddVeto{Name: "short", For: 4 * time.Second}),
		"lift":        command(driver.LiftVeto{Name: argument}),
		"rig":         command(driver.Rig{Node: argument, Force: force}),
		"clear-rig":   command(driver.ClearRig{}),
		"switchover":  command(driver.Switchover{Node: argument, Force: force}),
		"allow":       command(driver.Allow{Node: argument, Allowed: true, Force: force}),
		"disallow":    command(driver.Allow{Node: argument, Force: force}),
		"enable":      command(driver.SetFeature{Feature: election.Feature(argument), On: true}),
		"disable":     command(driver.SetFeature{Feature: election.Feature(argument)}),
		"recover":     command(driver.Recover{}),
		"reload-disallowed": func() {
			cfg := b.config()
			cfg.Members = slices.Clone(cfg.Members)
			cfg.Members[b.index].Allowed = false
			b.handle(driver.Reconfigured{Config: cfg})
		},

		"lose":          change(func() { b.setLink(group(), false) }),
		"regain":        change(func() { b.setLink(group(), true) }),
		"lose-quietly":  func() { b.setLink(group(), false) },
		"lose-vip0":     change(func() { b.setAddressLink(false) }),
		"regain-vip0":   change(func() { b.setAddressLink(true) }),
		"freshness":     change(func() { b.local.Freshness.Value, _ = strconv.ParseUint(argument, 10, 64) }),
		"slow-check":    change(func() { b.local.Pending = true }),
		"check-done":    change(func() { b.local.Pending = false }),
		"break-service": change(func() { b.faults.activeOnly = true }),
		"fail-start":    change(func() { b.faults.startFails = true }),
		"refuse":        func() { b.faults.refuses = true },
		"fumble":        func() { b.faults.fumbles = true },
		"fail-stop":     func() { b.faults.stopFails = true },
		"hang-stop":     func() { b.faults.stopHangs = true },
		"keep-address":  func() { b.faults.keepsAddresses = true },
		"slow-removal":  func() { b.faults.removalTakes, _ = time.ParseDuration(argument) },
		"break-fence":   func() { b.faults.fenceFails = true },
		"slow-fence":    func() { b.faults.fenceIsSlow = true },
		"mend":          change(func() { b.faults = faults{} }),

		"crash-resource": b.crashResource,
		"spoil-resource": func() { b.spoilResource(true) },

		"explain": func() {
			e, _ := b.machine().Explain(nil)
			w.say(b, "%s wins: %s; held back by %q", e.Decision.Winner.Name, e.Decision, e.HeldBack)
		},
		"problems": func() { w.say(b, "%q", b.machine().View().Problems) },
	}
	if steps[verb] == nil {
		t.Fatalf("unknown step %q", words)
	}
	steps[verb]()
}
