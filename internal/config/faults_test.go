package config

import (
	"os"
	"strings"
	"testing"

	"github.com/regent/regent/internal/cluster/keys"
)

// Each slip gives one fault, with nothing that merely follows from it.
func TestFaultNamesLineKeyAndMend(t *testing.T) {
	b := newBox(t)
	for want, file := range map[string]string{
		`7: dampnig: unknown key; did you mean "damping"?`:                   pair + "dampnig: {up_hold: 1s}",
		`8: damping.uphold: unknown key; did you mean "up_hold"?`:            pair + "damping:\n  uphold: 1s",
		`8: up_hold: unknown key; did you mean damping.up_hold? Check`:       pair + "damping:\nup_hold: 1s",
		`5: supervisors[0].adresses: unknown key; did you mean "addresses"?`: edited(pair, "addresses", "adresses"),
		`7: damping.up_hold: "30" has no unit; write 30s or 30ms`:            pair + "damping: {up_hold: 30}",
		`7: damping.up_hold: "1 5s" is not a duration`:                       pair + "damping: {up_hold: 1 5s}",
		`7: damping.up_hold: "-1s" is too short`:                             pair + "damping: {up_hold: -1s}",
		`8: damping.up_hold: has no value`:                                   pair + "damping:\n  up_hold:",
		`7: damping: is a single value; write a table of keys`:               pair + "damping: 30s",
		`7: port: "65535" is not a whole number from 1 to 65533`:             pair + "port: 65535",
		`7: port: "010" could be octal or decimal`:                           pair + "port: 010",
		`7: features.preempt: "maybe" is neither true nor false`:             pair + "features: {preempt: maybe}",
		`6: supervisors[1].id: duplicate id 1, which supervisors[0].id has`:  edited(pair, "id: 2", "id: 1"),
		`6: supervisors[1].id: is missing`:                                   edited(pair, "id: 2,", ""),
		`6: supervisors[1].name: duplicate name a`:                           edited(pair, "name: b", "name: A"),
		`6: supervisors[1].addresses[0]: duplicate address 127.0.0.1`:        edited(pair, "127.0.0.2", "127.0.0.1"),
		`6: supervisors[1].addresses[0]: "127.0.0.2/8" has a prefix length`:  edited(pair, "127.0.0.2", "127.0.0.2/8"),
		`6: supervisors[1].addresses[0]: 127.0.0.1 and ::1 form one path`:    edited(pair, "127.0.0.2", `"::1"`),
		`4: supervisors: a cluster has 2 to 5 supervisors, not 1`:            edited(pair, "  - {name: b", "#"),
		`2: node: "c" is not listed in supervisors or witnesses; write one`:  edited(pair, "node: a", "node: c"),
		` cluster: is missing`:                                               edited(pair, "cluster: edge-1", ""),
		`7: virtual_addresses[0].address: 127.0.1.2 is b's own address`:      pair + "virtual_addresses: [{address: 127.0.1.2/8, interface: lo}]",
		`7: virtual_addresses[0]: "192.0.2.9/24" names no interface`:         pair + "virtual_addresses: [192.0.2.9/24]",
		`7: required[1]: duplicate group lo`:                                 pair + "required: [lo, lo]",
		`9: required[1]: has no value`:                                       pair + "required:\n- lo\n-\n",
		`7: required[0].min_up: 2 of 1 interfaces can never be up`:           pair + "required: [{name: g, interfaces: lo, min_up: 2}]",
		`7: required[0].probe[0]: "udp://192.0.2.1:53" is not a probe`:       pair + "required: [{name: g, interfaces: lo, probe: 'udp://192.0.2.1:53'}]",
		`7: required[0].nodes: "50" could be a count or a share`:             pair + "required: [{name: g, nodes: 50}]",
		`7: required[0].nodes: needs managed nodes`:                          pair + "required: [{name: g, nodes: 50%}]",
		`7: takeover.confirm: needs managed nodes`:                           pair + "takeover: {confirm: nodes}",
		`7: checks[0]: checks nothing`:                                       pair + "checks: [{name: k}]",
		`7: checks[0]: has command and unit; keep one`:                       pair + "checks: [{name: k, command: x, unit: y}]",
		`7: heartbeat.interval: the timeout of 300ms is under 3 intervals`:   pair + "heartbeat: {interval: 200ms}",
		`7: http.listen: port 7577 is the cluster's own`:                     pair + "http: {listen: ':7577'}",
		`7: state_dir: "~/state" would not be expanded`:                      pair + "state_dir: ~/state",
		`7: socket: the path is 109 bytes long`:                              pair + "socket: /" + strings.Repeat("s", 108),
		`1: cluster: "e\x1b[2J" holds the character '\x1b'`:                  edited(pair, "edge-1", `"e\e[2J"`),
		`3: key_file: absent.key: no such file or directory; copy it from a`: edited(pair, "cluster.key", "absent.key"),
		` key_file: is missing, which beside fleet.key_file makes this a`:    edited(pair, "key_file: cluster.key", "fleet: {key_file: node.key}"),
	} {
		report := b.examine("r.yaml", file)
		if got := b.lines(report.Faults); len(report.Faults) != 1 || !strings.HasPrefix(got, "r.yaml:"+want) || report.Config != nil {
			t.Errorf("want r.yaml:%s\ngot  %s", want, got)
		}
	}
}

func TestAllFaultsComeAtOnceInTheOrderOfTheFile(t *testing.T) {
	b := newBox(t)
	must(t, os.Chmod(b.dir+"/cluster.key", 0o644))
	report := b.examine("r.yaml", edited(pair, "id: 2", "id: 1")+"log: {levl: info}\ndamping: {up_hold: 30}\n")
	want := `r.yaml:3: key_file: cluster.key: others can read it (mode 0644); chmod 600 cluster.key
r.yaml:6: supervisors[1].id: duplicate id 1, which supervisors[0].id has too; give each supervisor a number of its own
r.yaml:7: log.levl: unknown key; did you mean "level"?
r.yaml:8: damping.up_hold: "30" has no unit; write 30s or 30ms`
	if got := b.lines(report.Faults); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestWarningsDoNotRefuse(t *testing.T) {
	b := newBox(t)
	b.write("other.key", keys.NodeKeyFor(keys.Generate(), "edge-1").Line())
	const sound = pair + "required: [lo]\n"
	if c := b.load("r.yaml", sound); c.Warnings != nil {
		t.Errorf("a sound file draws\n%s", b.lines(c.Warnings))
	}
	for want, file := range map[string]string{
		`7: required[0]: this box has no interface "absent0"`:            pair + "required: [absent0]",
		`8: virtual_addresses[0].address: 192.0.2.0/24 is its subnet's`:  sound + "virtual_addresses: [{address: 192.0.2.0/24, interface: lo}]\ntakeover: {address_check: false}",
		` required: no link is watched`:                                  pair,
		`6: supervisors[1].addresses: there is a single heartbeat path`:  edited(sound, ", 127.0.1.2", ""),
		`5: supervisors[0].addresses[1]: this box is a but does not`:     edited(sound, "127.0.1.1", "203.0.113.77"),
		`8: hooks.on_active: this box has no executable "/bin/echo hi"`:  sound + "hooks: {on_active: [/bin/echo hi]}",
		`9: checks[0].unit: frr.service runs on the active only`:         sound + "units: [frr]\nchecks: [{name: k, unit: frr}]",
		`8: witnesses: 4 voters survive no more failures than 3`:         sound + "witnesses: [{name: v, addresses: 127.0.0.8}, {name: w, addresses: 127.0.0.9}]",
		`8: fleet.key_file: other.key does not stem from this cluster's`: sound + "fleet: {key_file: other.key}",
		`8: http.listen: port 7579 is also the one for managed nodes`:    sound + "http: {listen: ':7579'}\nfleet: {key_file: node.key}",
	} {
		warnings := b.load("r.yaml", file).Warnings
		if got := b.lines(warnings); len(warnings) != 1 || !strings.HasPrefix(got, "r.yaml:"+want) {
			t.Errorf("want r.yaml:%s\ngot  %s", want, got)
		}
	}
}
