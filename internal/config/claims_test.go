package config

import (
	"net"
	"path/filepath"
	"strings"
	"testing"
)

// role is the sample pair as the cluster of that name.
func role(name, more string) string { return edited(pair, "edge-1", name) + more }

// collisions returns those findings that are about another role.
func (b box) collisions(findings []Fault) string {
	var found []Fault
	for _, f := range findings {
		if strings.Contains(f.Problem, "another role") || f.Key == "cluster" {
			found = append(found, f)
		}
	}
	return b.lines(found)
}

func TestTwoRolesCannotClaimOneThing(t *testing.T) {
	const elsewhere = "port: 7600\n"
	vip := func(address, link string) string {
		return "virtual_addresses: [{address: " + address + ", interface: " + link + "}]\n"
	}
	for _, c := range []struct{ web, db, want string }{
		{"", elsewhere, ""},
		{"", "", "web.yaml: port: port 7577 is also claimed by another role (port in db.yaml, by default); give each role a port of its own"},
		{elsewhere, elsewhere, "web.yaml:7: port: port 7600 is also claimed by another role (port in db.yaml:7)"},
		{"port: 7602\n", elsewhere, ""},
		{"port: 7602\n", elsewhere + "fleet: {key_file: node.key}\n", "port 7602 is also claimed"},
		{"http: {listen: ':7600'}\n", elsewhere, "http.listen: port 7600 is also claimed"},
		{"http: {listen: '0.0.0.0:9577'}\n", elsewhere + "http: {listen: '127.0.0.1:9577'}\n", "port 9577 is also claimed"},
		{"http: {listen: '127.0.0.2:9577'}\n", elsewhere + "http: {listen: '127.0.0.1:9577'}\n", ""},
		{vip("192.0.2.100/24", "eth8"), elsewhere + vip("192.0.2.101/24", "eth8"), ""},
		{vip("192.0.2.100/24", "eth8"), elsewhere + vip("192.0.2.100/32", "eth9"),
			"web.yaml:7: virtual_addresses[0].address: the address 192.0.2.100 is also claimed by another role (virtual_addresses[0].address in db.yaml:8); list it in one"},
		{vip("'fe80::1/64'", "eth8"), elsewhere + vip("'fe80::1/64'", "eth9"), ""},
		{vip("'fe80::1/64'", "eth8"), elsewhere + vip("'FE80:0::1/64'", "eth8"), "the address fe80::1 on eth8 is also claimed"},
		{vip("192.0.2.9/24", "eth8"), elsewhere + "witnesses: [{name: w, addresses: [192.0.2.9]}]\n", "a member's own address cannot move"},
		{vip("192.0.2.100", "eth8, virtual_mac: 0000.5e00.0133"), elsewhere + vip("192.0.2.101", "eth8, virtual_mac: '00:00:5e:00:01:33'"),
			"the MAC 00:00:5e:00:01:33 on eth8 is also claimed"},
		{"routes: [{to: default, via: 192.0.2.7}]\n", elsewhere + "routes: [{to: 0.0.0.0/0, via: 192.0.2.8, table: main}]\n", "the route to 0.0.0.0/0 (table 254, metric 0) is also"},
		{"routes: [{to: default, via: 192.0.2.7}]\n", elsewhere + "routes: [{to: default, via: 192.0.2.8, metric: 9}]\n", ""},
		{"resources: [{name: x, start: [/bin/true, up], stop: /bin/true}]\n", elsewhere + "resources: [{name: y, start: [/bin/true, up], stop: /bin/true}]\n", "resources[0]: this very resource is also"},
		{"resources: [{name: x, start: [/bin/true, up], stop: /bin/true}]\n", elsewhere + "resources: [{name: x, start: [/bin/true, in], stop: /bin/true}]\n", ""},
		{"units: [nginx]\n", elsewhere + "units: [nginx.service]\n", "the unit nginx.service is also claimed"},
		{"watchdog: {device: /dev/watchdog}\n", elsewhere + "watchdog: {device: /dev/watchdog0}\n", "the watchdog /dev/watchdog0 is also claimed"},
		{"state_dir: state\n", elsewhere + "state_dir: ./state/\n", "the directory state is also claimed"},
		{"socket: /run/regent@db/regent.sock\n", elsewhere, "the socket /run/regent@db/regent.sock is also claimed"},
		{"", "port: [7577\n", ""},
		{"", "port: 7577x\n", ""},
	} {
		b := newBox(t)
		b.write("db.yaml", role("db", c.db))
		report := b.examine("web.yaml", role("web", c.web))
		got := b.collisions(report.Faults)
		if !strings.Contains(got, c.want) || len(report.Faults) != min(1, len(c.want)) {
			t.Errorf("with %q beside %q:\n got %s\nwant %s", c.web, c.db, b.lines(report.Faults), c.want)
		}
	}
}

func TestFilesThatAreNoSecondRole(t *testing.T) {
	otherSite := strings.ReplaceAll(role("site-2", ""), "127.0.1.", "127.0.2.")
	for name, content := range map[string]string{
		"new.yaml":          pair,
		"regent.yaml.old":   role("db", ""),
		"managed-node.yaml": edited(role("db", "fleet: {key_file: node.key}\n"), "node: a\nkey_file: cluster.key\n", "node: card-1\n"),
		"compose.yaml":      "services: {regent: {image: regent}}\n",
		"site-2.yaml":       otherSite,
	} {
		b := newBox(t)
		b.write(name, content)
		if report := b.examine("regent.yaml", pair); report.Faults != nil {
			t.Errorf("beside %s: %s", name, b.lines(report.Faults))
		}
	}
}

func TestAnAgentIsHeldBackOnlyByARoleThatRuns(t *testing.T) {
	b := newBox(t)
	t.Setenv(DirVariable, b.dir)
	const address = "virtual_addresses: [{address: 192.0.2.100/24, interface: eth8}]\n"
	b.write("db.yaml", role("db", address+"port: 7600\nsocket: db.sock\n"))
	path := b.write("web.yaml", role("web", address))

	c, err := Load(path, Overrides{Instance: "web"})
	must(t, err)
	if got := b.collisions(c.Warnings); !strings.Contains(got, "192.0.2.100 is also claimed") {
		t.Errorf("no warning of the file: %s", got)
	}
	listener, err := net.Listen("unix", filepath.Join(b.dir, "db.sock"))
	must(t, err)
	defer func() { must(t, listener.Close()) }()
	if _, err := Load(path, Overrides{Instance: "web"}); err == nil || !strings.Contains(err.Error(), "192.0.2.100 is also claimed") {
		t.Errorf("beside the running agent: %v", err)
	}
}

func TestACopyThatWasNotRenamedIsFound(t *testing.T) {
	b := newBox(t)
	t.Setenv(DirVariable, b.dir)
	b.write("regent.yaml", pair)
	got := b.collisions(Examine(b.write("db.yaml", pair), Overrides{Instance: "db"}).Warnings)
	if !strings.Contains(got, `regent.yaml names the cluster "edge-1" too`) || !strings.Contains(got, "port 7577 is also claimed") {
		t.Errorf("got %s", got)
	}
}

func TestOnlyAnInstanceHasPathsOfItsOwn(t *testing.T) {
	b := newBox(t)
	for _, want := range []struct {
		instance               Instance
		more, stateDir, socket string
	}{
		{MainInstance, "", "/var/lib/regent", "/run/regent/regent.sock"},
		{"web", "", "/var/lib/regent@web", "/run/regent@web/regent.sock"},
		{"web", "state_dir: /srv/web\nsocket: /srv/web.sock\n", "/srv/web", "/srv/web.sock"},
	} {
		c, err := Load(b.write("web.yaml", role("web", want.more)), Overrides{Instance: want.instance})
		must(t, err)
		if c.StateDir != want.stateDir || c.Socket != want.socket {
			t.Errorf("got %s and %s, want %+v", c.StateDir, c.Socket, want)
		}
	}
}

func TestNamesOfInstances(t *testing.T) {
	for _, name := range []string{"", "../x", "a/b", ".a", "-a", "a b", "a@b", "a:b", "é", "*", strings.Repeat("a", 64)} {
		if _, err := ParseInstance(name); err == nil {
			t.Errorf("%q is accepted", name)
		}
	}
	for name, unit := range map[string]string{"regent": "regent", "VI_1": "regent@VI_1", "edge-1.v6": "regent@edge-1.v6"} {
		if instance, err := ParseInstance(name); err != nil || instance.Unit() != unit {
			t.Errorf("%q is %s, %v", name, instance.Unit(), err)
		}
	}
}

func TestEveryRoleIsGrantedItsUnits(t *testing.T) {
	b := newBox(t)
	t.Setenv(DirVariable, b.dir)
	b.write("web.yaml", role("web", "units: [nginx]\n"))
	b.write("db.yaml", role("db", "units: [half edited\n"))
	b.write("dns.yaml", role("dns", "units: [named]\n"))
	b.write("old.yaml.bak", role("old", "units: [sshd]\n"))
	if units, err := GrantedUnits(); strings.Join(units, " ") != "named.service nginx.service" || err == nil {
		t.Errorf("got %q, %v", units, err)
	}
}
