package config

import (
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/role/route"
)

// everything sets each key to something other than its default.
const everything = `
cluster: edge-1
node: b
key_file: cluster.key
state_dir: /srv/state
socket: /srv/regent.sock
port: 9000
supervisors:
  - {name: a, id: 1, addresses: [198.51.100.1, "2001:db8::1"], allowed: false}
  - {name: b, id: 300, addresses: [198.51.100.2, "2001:db8::2"]}
witnesses:
  - {name: w, addresses: [198.51.100.9]}
required:
  - eth0.100
  - {name: uplink, interfaces: [enP2p1s0, eth2], min_up: 1, probe: [203.0.113.50, "tcp://[2001:db8::51]:179"]}
  - {name: fleet, nodes: 50%}
probes: {interval: 1s, fall: 4}
checks:
  - {name: routing, command: [vtysh, -c, show version], interval: 2s, timeout: 3s, fall: 4, rise: 5, as_root: true}
  - {name: api, http: "http://127.0.0.1:8080/health"}
  - {name: bgp, tcp: "127.0.0.1:179"}
  - {name: frr, unit: frr, active_only: true}
virtual_addresses:
  - {address: 192.0.2.100/24, interface: bond0, label: "bond0:vip", virtual_mac: "00:00:5e:00:01:33"}
routes:
  - {to: 10.20.0.0/16, via: 192.0.2.1, interface: bond0, source: 192.0.2.100, metric: 5, table: 7, scope: global, onlink: true, mtu: 1400}
announce: {refresh: 0s}
resources:
  - {name: disk, ocf: "heartbeat:Filesystem", params: {OCF_Case: " 010", ocf_case: ""}, interval: 2s, timeout: 3s, as_root: true}
  - {name: tunnel, start: [up], stop: [down], monitor: [look]}
units: [frr, backup.timer]
hooks: {before_active: "ready && go", on_active: [up], on_standby: [down, " two words "], on_change: [repoint], timeout: 11s,
  after_standby: [tell], on_fault: [page], as_root: true}
damping: {up_hold: 31s, up_stable: 1s}
heartbeat: {interval: 10ms, timeout: 30ms}
election: {settle: 3s, immunity: 16s, boot_wait: forever, preempt_after: 1h}
features: {interface_election: false, auto_failover: false, preempt: true}
takeover: {address_check: false, ignore_macs: [02:00:00:00:00:01], confirm: nodes, fence: [off], stop_within: 7s, on_failed_stop: block}
watchdog: {device: /dev/watchdog1}
freshness: {file: /run/app/version, max_lag: unlimited, catch_up: 6s}
fleet: {key_file: /srv/node.key}
http: {listen: "127.0.0.1:9577"}
log: {level: debug, format: json}
`

func TestEveryKeyReachesItsField(t *testing.T) {
	b, addr := newBox(t), netip.MustParseAddr
	usual := func(k Check) Check {
		k.Interval, k.Timeout, k.Fall, k.Rise = time.Second, time.Second, 2, 2
		return k
	}
	want := &Config{
		Path: b.dir + "/r.yaml", Cluster: "edge-1", Node: "b", KeyFile: b.dir + "/cluster.key", Keys: keys.Ring{b.key},
		StateDir: "/srv/state", Socket: "/srv/regent.sock", Port: 9000,
		Supervisors: []Member{
			{"a", 1, []netip.Addr{addr("198.51.100.1"), addr("2001:db8::1")}, false, nil},
			{"b", 300, []netip.Addr{addr("198.51.100.2"), addr("2001:db8::2")}, true, nil},
		},
		Witnesses: []Member{{Name: "w", Addresses: []netip.Addr{addr("198.51.100.9")}}},
		Required: []Group{
			{Name: "eth0.100", Interfaces: []string{"eth0.100"}, MinUp: 1},
			{Name: "uplink", Interfaces: []string{"enP2p1s0", "eth2"}, MinUp: 1, Probes: []Probe{{addr("203.0.113.50"), 0}, {addr("2001:db8::51"), 179}}},
			{Name: "fleet", NodesPercent: 50},
		},
		Probes: Probes{time.Second, 4},
		Checks: []Check{
			{Name: "routing", Command: Command{"vtysh", "-c", "show version"}, Interval: 2 * time.Second, Timeout: 3 * time.Second, Fall: 4, Rise: 5, AsRoot: true},
			usual(Check{Name: "api", HTTP: "http://127.0.0.1:8080/health"}),
			usual(Check{Name: "bgp", TCP: "127.0.0.1:179"}),
			usual(Check{Name: "frr", Unit: "frr.service", ActiveOnly: true}),
		},
		VirtualAddresses: []VirtualAddress{{netip.MustParsePrefix("192.0.2.100/24"), "bond0", "bond0:vip", net.HardwareAddr{0, 0, 0x5e, 0, 1, 0x33}}},
		Routes:           []route.Route{{To: netip.MustParsePrefix("10.20.0.0/16"), Type: route.Unicast, Via: addr("192.0.2.1"), Interface: "bond0", Source: addr("192.0.2.100"), Metric: 5, Table: 7, Scope: route.ScopeGlobal, OnLink: true, MTU: 1400}},
		Units:            []string{"frr.service", "backup.timer"},
		Hooks:            Hooks{Command{"/bin/sh", "-c", "ready && go"}, Command{"up"}, Command{"down", " two words "}, Command{"tell"}, Command{"page"}, true, Command{"repoint"}, 11 * time.Second},
		Damping:          Damping{31 * time.Second, time.Second},
		Heartbeat:        Heartbeat{Interval: 10 * time.Millisecond, Timeout: 30 * time.Millisecond},
		Election:         Election{3 * time.Second, 16 * time.Second, Forever, time.Hour},
		Features:         Features{Preempt: true},
		Takeover:         Takeover{false, []net.HardwareAddr{{2, 0, 0, 0, 0, 1}}, ConfirmNodes, Command{"off"}, 7 * time.Second, FailedStopBlock},
		Watchdog:         Watchdog{"/dev/watchdog1"},
		Freshness:        Freshness{"/run/app/version", Unlimited, 6 * time.Second},
		Fleet:            Fleet{"/srv/node.key"},
		HTTP:             HTTP{"127.0.0.1:9577"},
		Log:              Log{slog.LevelDebug, LogJSON},
		Resources: []Resource{
			{Name: "disk", OCF: OCFAgent{Provider: "heartbeat", Type: "Filesystem"}, Params: Params{"OCF_Case": " 010", "ocf_case": ""}, Interval: 2 * time.Second, Timeout: 3 * time.Second, AsRoot: true},
			{Name: "tunnel", Start: Command{"up"}, Stop: Command{"down"}, Monitor: Command{"look"}, Interval: 10 * time.Second, Timeout: time.Minute},
		},
	}
	options := cmp.Options{cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}), cmpopts.IgnoreFields(Config{}, "Warnings", "Path")}
	got := b.load("r.yaml", everything)
	if diff := cmp.Diff(want, got, options); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	printed := effective(t, got)
	if diff := cmp.Diff(want, b.load("r.json", printed), options); diff != "" {
		t.Errorf("the effective configuration loads as another (-want +got):\n%s", diff)
	}
	if strings.Contains(printed, b.key.Line()) {
		t.Error("the effective configuration holds the key")
	}
}

func readProjectFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", "..", path))
	must(t, err)
	return string(content)
}

func TestReferenceFileShowsTheDefaultsAndEveryKey(t *testing.T) {
	b := newBox(t)
	reference := edited(readProjectFile(t, "packaging/regent.yaml"), "#node: a", "node: a")
	got, err := LoadSettings(b.write("r.yaml", reference), Overrides{})
	must(t, err)
	want := Defaults()
	want.Cluster, want.Node, want.Supervisors = got.Cluster, got.Node, got.Supervisors
	want.Required, want.VirtualAddresses = got.Required, got.VirtualAddresses
	sameSettings(t, got, want)

	// A setting is commented out by a # in the first column, and prose by "# ".
	r, c := readSettings(b.write("r.yaml", regexp.MustCompile(`(?m)^#(\w|  )`).ReplaceAllString(reference, "$1")), Overrides{})
	_, err = r.report(c).result()
	must(t, err)
	for _, key := range settingKeys() {
		if !r.given(key) {
			t.Errorf("the reference file lacks %s", key)
		}
	}
}

func TestManualHasEveryKeyWithItsDefault(t *testing.T) {
	manual := readProjectFile(t, "docs/configuration.md")
	var stated strings.Builder
	for _, key := range settingKeys() {
		row := regexp.MustCompile("(?m)^\\| `" + key + "`[ †]*\\| (?:`(.*?)`)?").FindStringSubmatch(manual)
		if row == nil {
			t.Errorf("the manual lacks %s", key)
		} else if row[1] != "" && key != "key_file" {
			stated.WriteString(key + ": " + row[1] + "\n")
		}
	}
	b := newBox(t)
	sameSettings(t, b.load("r.yaml", pair+stated.String()), b.load("r.yaml", pair))
}

func TestFlagOutranksVariableOutranksFile(t *testing.T) {
	b := newBox(t)
	path := b.write("r.yaml", pair+"socket: /file.sock\nstate_dir: /file\nport: 9000\n")
	t.Setenv("REGENT_SOCKET", "/variable.sock")
	t.Setenv("REGENT_STATE_DIR", "/variable")
	t.Setenv("REGENT_DAMPING_UP_HOLD", "1 min")
	t.Setenv("REGENT_REQUIRED", "eth0.100, enP2p1s0")
	t.Setenv("REGENT_HOOKS_ON_ACTIVE", `[promote, "a, b"]`)
	t.Setenv("REGENT_HOOK_NODE", "b")
	c, err := Load(path, Overrides{Socket: "/flag.sock"})
	must(t, err)
	if c.Socket != "/flag.sock" || c.StateDir != "/variable" || c.Port != 9000 || c.Damping.UpHold != time.Minute || c.Node != "a" {
		t.Errorf("got %s", effective(t, c))
	}
	if len(c.Required) != 2 || c.Required[1].Name != "enP2p1s0" || !slices.Equal(c.Hooks.OnActive, Command{"promote", "a, b"}) {
		t.Errorf("lists from variables: %v, %q", c.Required, c.Hooks.OnActive)
	}

	t.Setenv("REGENT_DAMPING_UP_HOLD", "30")
	t.Setenv("REGENT_PROT", "1")
	report := Examine(path, Overrides{LogLevel: "loud"})
	want := `--log-level: log.level: "loud" is not a choice here; write one of debug, info, warn, error
REGENT_DAMPING_UP_HOLD: damping.up_hold: "30" has no unit; write 30s or 30ms`
	if got := b.lines(report.Faults); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := b.lines(report.Warnings); !strings.Contains(got, "REGENT_PROT: this variable sets nothing; did you mean REGENT_PORT?") {
		t.Errorf("got\n%s", got)
	}
}

func TestKindAndMode(t *testing.T) {
	b := newBox(t)
	b.write("node.key", keys.NodeKeyFor(b.key, "edge-1").Line())
	const witness, fleet = "witnesses: [{name: w, addresses: 127.0.0.9}]\n", "fleet: {key_file: node.key}\n"
	for _, test := range []struct {
		file string
		kind Kind
		mode Mode
	}{
		{pair, KindSupervisor, ModePair},
		{pair + fleet, KindSupervisor, ModePair},
		{pair + witness, KindSupervisor, ModeQuorum},
		{pair + "  - {name: c, id: 3, addresses: 127.0.0.3}\n", KindSupervisor, ModeQuorum},
		{edited(pair, "node: a", "node: W") + witness, KindWitness, ModeQuorum},
		{edited(pair, "node: a\nkey_file: cluster.key", "node: n1") + fleet, KindManagedNode, ModePair},
	} {
		c := b.load("r.yaml", test.file)
		managed := test.kind == KindManagedNode
		if c.Kind() != test.kind || c.Mode() != test.mode || (c.Keys == nil) != managed || (c.NodeKeys != nil) != managed {
			t.Errorf("got a %s in %s mode with %d keys and %d node keys from\n%s", c.Kind(), c.Mode(), len(c.Keys), len(c.NodeKeys), test.file)
		}
	}
}

func TestHostNameFindsTheMember(t *testing.T) {
	for hostname, want := range map[string]string{"b": "b", "B.example.net": "b", "c": ""} {
		r, c := newReader("r.yaml"), Defaults()
		c.Supervisors = []Member{{Name: "a"}, {Name: "b"}}
		r.identify(c, hostname)
		if refused := r.faults != nil; refused != (want == "") || !refused && c.Node != want {
			t.Errorf("on %s: node %q, faults %v", hostname, c.Node, r.faults)
		}
	}
}

func TestSocketAndUnitsSurviveOtherFaults(t *testing.T) {
	b := newBox(t)
	path := b.write("r.yaml", edited(pair, "cluster.key", "absent.key")+"socket: /srv/r.sock\nunits: [frr, 'no good']\nprot: 1\n")
	if got := MainInstance.AgentWith(path).Socket; got != "/srv/r.sock" {
		t.Errorf("socket %s", got)
	}
	if got := MainInstance.AgentWith(b.dir + "/absent.yaml").Socket; got != DefaultSocket {
		t.Errorf("without a file: socket %s", got)
	}
	if got, err := Units(path); err != nil || !slices.Equal(got, []string{"frr.service"}) {
		t.Errorf("units %q, %v", got, err)
	}
}

func TestEmptyVariableClearsWhatCanBeEmpty(t *testing.T) {
	b := newBox(t)
	for _, key := range settingKeys() {
		t.Setenv(variable(key), "")
	}
	got := b.load("r.yaml", pair+`port: 9000
witnesses: [{name: w, addresses: 127.0.0.9}]
required: [lo]
checks: [{name: k, unit: frr}]
virtual_addresses: [{address: 192.0.2.100/24, interface: lo}]
units: [frr]
hooks: {before_active: a, on_active: b, on_standby: c, on_change: d}
takeover: {fence: e, ignore_macs: [02:00:00:00:00:01]}
heartbeat: {box_timeout: 200ms}
watchdog: {device: /dev/watchdog}
freshness: {file: /f}
fleet: {key_file: node.key}
http: {listen: ":9577"}
`)
	want := b.load("r.yaml", pair+"units: ''")
	want.Port = 9000
	sameSettings(t, got, want)
}
