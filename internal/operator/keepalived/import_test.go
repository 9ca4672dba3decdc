package keepalived

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/regent/regent/internal/operator/keepalived/report"
)

func TestAUsualPair(t *testing.T) {
	file := func(state string, priority int, own, peer string) string {
		return lines(`vrrp_script proxy {; script "killall -0 haproxy"; interval 2; }; `) + web(fmt.Sprintf(
			`state %s; priority %d; unicast_src_ip %s; unicast_peer {; %s; }; track_script {; proxy; }; track_interface {; eth1; }; notify_master "/bin/up now"`,
			state, priority, own, peer))
	}
	master, backup := file("MASTER", 150, "192.0.2.2", "192.0.2.1/24"), file("BACKUP", 100, "192.0.2.1", "192.0.2.2")
	const want = `key_file: cluster.key
port: 17510

# The highest id is preferred. The n-th addresses of two boxes form one heartbeat path.
supervisors:
  - {name: a, id: 1, addresses: [192.0.2.1]}
  - {name: b, id: 2, addresses: [192.0.2.2]}

virtual_addresses:
  - {address: 192.0.2.100/24, interface: eth0}

# The box with more of these links up gets the role.
required:
  - eth0
  - eth1

# A box on which one of these fails loses to one on which none does.
checks:
  - {name: proxy, process: haproxy, interval: 2s, fall: 1, rise: 1}

# The notify scripts. No failover waits for them.
hooks:
  on_active: [/bin/up, now]
  as_root: true
  timeout: 60s

# The preferred box takes the role back once it has been fit for this long.
features: {preempt: true}
election: {preempt_after: 0s}
`
	// Whichever files are at hand, the boxes come out the same.
	for node, inputs := range map[string][][]string{"b": {{master}, {master, backup}}, "a": {{backup}, {backup, master}}} {
		for _, files := range inputs {
			o := imported(t, nil, files...)
			got := o.Files[0].Content
			if diff := cmp.Diff(want, got[strings.Index(got, "key_file"):]); diff != "" {
				t.Error(diff)
			}
			guessed := slices.ContainsFunc(o.Assumed, func(s string) bool { return strings.Contains(s, "same settings") })
			if o.configs["web.yaml"].Node != node || len(o.Files) != 1 || o.NeedsPerson() != 0 || guessed != (len(files) == 1) {
				t.Errorf("from %d files of %s: %+v", len(files), node, o.Result)
			}
		}
	}
}

func TestSettings(t *testing.T) {
	script := func(body string) string {
		return lines("vrrp_script s {; "+body+"; }; ") + web("track_script {; s; }")
	}
	process := func(body string) string {
		return lines("vrrp_track_process p {; "+body+"; }; ") + web("track_process {; p; }")
	}
	address := func(entry string) string { return web("virtual_ipaddress {; " + entry + "; }") }
	route := func(entry string) string { return web("virtual_routes {; " + entry + "; }") }
	const alone = "virtual_addresses:\n  - {address: 192.0.2.100/24, interface: eth0}\n\n#"
	for _, c := range []struct {
		file, yaml, setting string
		fate                report.Fate
		detail              string
	}{
		{address("192.0.2.7 dev eth1 label eth1:x brd + scope global"), `{address: 192.0.2.7, interface: eth1, label: "eth1:x"}`, "192.0.2.7", report.Carried, ""},
		{address("192.0.2.7 dev eth1"), "  - eth0\n  - eth1\n", "192.0.2.7", report.Carried, ""},
		{address("192.0.2.7 dev eth1 no_track"), "required:\n  - eth0\n\n", "192.0.2.7", report.Differs, "no_track"},
		{address("192.0.2.7/24 scope host"), "192.0.2.7/24", "192.0.2.7", report.Differs, "scope host"},
		{address("192.0.2.7/255.255.255.0"), "192.0.2.7/32", "192.0.2.7", report.Ignored, "prefix length"},
		{address("192.0.2.7 label much-too-long-a-label"), "{address: 192.0.2.7, interface: eth0}", "192.0.2.7", report.NeedsPerson, "its label"},
		{address("192.0.2.7 dev {{ nic }}"), "interface: CHANGE-ME", "192.0.2.7", report.NeedsPerson, "CHANGE-ME"},
		{address("2001:db8::7"), alone, "2001:db8::7", report.Ignored, "IP version"},
		{address("224.0.0.7"), alone, "224.0.0.7", report.NeedsPerson, "would refuse"},
		{address("198.51.100.2"), alone, "198.51.100.2", report.NeedsPerson, "own address"},
		{address("VIP"), alone, "VIP", report.NeedsPerson, "no IP address"},
		{address("192.0.2.100/24"), alone, "192.0.2.100", report.Carried, ""},
		{web("virtual_ipaddress_excluded {; 2001:db8::7/64; }"), `"2001:db8::7/64"`, "2001:db8::7", report.Carried, ""},
		{web("virtual_ipadress {; 192.0.2.7; }"), alone, "virtual_ipadress", report.NeedsPerson, "never held"},
		{web("use_vmac"), `virtual_mac: "00:00:5e:00:01:33"`, "use_vmac", report.Carried, ""},
		{web("use_vmac v0 02:0:0:0:9; virtual_routes {; 10.0.0.0/8 dev v0; }"), `"02:00:00:00:09:33"}` + "\n\nroutes:\n  - {to: 10.0.0.0/8, interface: eth0}", "use_vmac", report.Carried, ""},
		{instance("web", 7, "use_vmac; virtual_ipaddress {; fe80::1/64; }"), `"00:00:5e:00:02:07"`, "use_vmac", report.Carried, ""},
		{web("dont_track_primary; track_interface {; eth1; }"), "required:\n  - eth1\n\n", "dont_track", report.Differs, "not required"},
		{web("track_interface {; eth1 weight -20; }"), "  - eth1\n", "eth1", report.Differs, "no weights"},
		{web("track_interface {; eth1 weight 5 reverse; }"), "  - eth0\n\n", "eth1", report.NeedsPerson, "link is down"},
		{route("src 192.0.2.100 to 10.1.0.0/16 gw 192.0.2.9 dev eth0 metric 5 table 7"), "{to: 10.1.0.0/16, via: 192.0.2.9, interface: eth0, source: 192.0.2.100, metric: 5, table: 7}", "src", report.Carried, ""},
		{route("default via 192.0.2.9 initcwnd 10"), "{to: default, via: 192.0.2.9}", "default", report.Differs, "initcwnd"},
		{route("blackhole 10.1.0.0/16"), "{to: 10.1.0.0/16, type: blackhole}", "blackhole", report.Carried, ""},
		{route("10.1.0.0/16 nexthop via 192.0.2.9"), alone, "10.1", report.NeedsPerson, "nexthop"},
		{route("10.1.0.0/16"), alone, "10.1", report.NeedsPerson, "leads nowhere"},
		{script(`script "/bin/c 'x y' #1"; interval 3; fall 4; rise 5`), `{name: s, command: [/bin/c, "x y", "#1"], as_root: true, interval: 3s, timeout: 3s, fall: 4, rise: 5}`, "fall", report.Carried, "check s"},
		{script(`script /bin/c; user mon adm`), "[setpriv, --reuid, mon, --regid, adm, --init-groups, \"--\", /bin/c]", "user", report.Carried, ""},
		{script(`script "/usr/bin/pidof nginx > /dev/null"; weight 2`), "process: nginx", "weight", report.Differs, "no weights"},
		{script(`script "pgrep nginx"`), "command: [pgrep, nginx]", "script", report.Carried, ""},
		{script(`script "systemctl is-active --quiet frr"`), "unit: frr,", "script", report.Carried, ""},
		{script(`script "</dev/tcp/127.0.0.1/22"`), `tcp: "127.0.0.1:22"`, "script", report.Carried, ""},
		{script(`script "[[ -f /down ]] && exit 1 || exit 0"`), `[/bin/bash, -c, "[[ -f /down ]] && exit 1 || exit 0"]`, "script", report.NeedsPerson, "shell"},
		{script(`script /bin/test -f /up`), "[/bin/test, -f, /up]", "script", report.NeedsPerson, "without quotes"},
		{script(`script /bin/c; weight 0 reverse`), `"! { /bin/c; }"`, "weight", report.Carried, ""},
		{script(`script “/bin/c”`), "  - eth0\n\n# The preferred", "script", report.NeedsPerson, "typographic"},
		{script(`script "sh -c 'if'"`), "  - eth0\n\n# The preferred", "script", report.NeedsPerson, "cannot read"},
		{web("track_script {; s; }") + lines("vrrp_script s {; script /bin/c; }"), "/bin/c", "s", report.Differs, "further down"},
		{web("track_script {; nothing; }"), alone, "nothing", report.Ignored, ""},
		{process("process bird; delay 2"), "{name: p, process: bird, fall: 3, rise: 3}", "delay", report.Carried, ""},
		{process("process bird; quorum 2"), `n=$(pgrep -c -x -- bird); [ "$n" -ge 2 ]`, "quorum", report.Carried, ""},
		{lines("track_file f {; file /run/f; weight 0; }; ") + web("track_file {; f; }"), `</run/f; [ "${n:-0}" -eq 0 ]`, "file", report.Carried, ""},
		{web("notify_backup /bin/b; notify_fault /bin/f"), "after_standby: [/bin/b]\n  on_fault: [/bin/f]", "notify_fault", report.Carried, ""},
		{web("notify_master /bin/one; notify_master /bin/two"), "on_active: [/bin/one]", "notify_master /bin/two", report.Ignored, "first"},
		{web(`priority 120; notify "/bin/n x"`), `on_fault: [/bin/n, x, INSTANCE, web, FAULT, "120"]`, "notify", report.Differs, "BACKUP after every demotion"},
		{web("notify_master /bin/m master"), "[/bin/m, master]", "notify_master", report.NeedsPerson, "for a user"},
		{web("notify_master /bin/m root"), "[/bin/m]", "notify_master", report.Carried, ""},
		{lines("global_defs {; script_user mon; }; ") + web("notify_master /bin/m"), `--reuid mon --regid "$(id -g -- mon)" --init-groups -- /bin/m`, "script_user", report.Carried, ""},
		{web(`notify_master "/bin/m > /f"`), `[/bin/m, ">", /f]`, "notify_master", report.NeedsPerson, "gets none"},
		{web("state BACKUP; preempt_delay 2.5"), "preempt_after: 2500ms", "preempt_delay", report.Carried, ""},
		{web("state MASTER; nopreempt"), "preempt: true", "nopreempt", report.Ignored, "MASTER"},
		{web("state master; priority high"), "{name: a, id: 1,", "priority", report.Ignored, "default"},
		{web("garp_master_refresh 30"), "announce: {refresh: 30s}", "garp_master_refresh", report.Carried, ""},
		{lines("global_defs {; notification_email {; noc@example.com; }; }; ") + web("smtp_alert"), alone, "smtp_alert", report.NeedsPerson, "hook"},
		{web("smtp_alert"), alone, "smtp_alert", report.NotNeeded, "no mail either"},
		{web("priorty 200"), "{name: a, id: 1,", "priorty", report.Ignored, "no such keyword"},
		{web("") + web("priority 9"), alone, "priority 9", report.Ignored, ""},
		{web("@c priority 9; @a priority 200"), "{name: a, id: 2,", "@c", report.Ignored, "none of these boxes"},
	} {
		t.Run(c.setting, func(t *testing.T) {
			o := imported(t, pair, c.file)
			o.has(c.yaml)
			o.judged(c.setting, c.fate, c.detail)
		})
	}
}

func TestWhoIsPreferred(t *testing.T) {
	for _, c := range []struct {
		files     []string
		preferred string
		preempt   bool
	}{
		{[]string{"priority 50", "priority 60"}, "b", true},
		{[]string{"priority 90; nopreempt", "priority 60"}, "a", false},
		{[]string{"priority 90", "priority 60; nopreempt"}, "a", true},
		{[]string{"state MASTER; priority 100", "priority 100"}, "a", false},
		{[]string{"state MASTER", "priority 254"}, "a", true},
		{[]string{"state MASTER; priority 50"}, "a", true},
		{[]string{"nopreempt"}, "b", false},
		{[]string{"@two priority 200; @one priority 90; @one unicast_src_ip 198.51.100.1"}, "b", true},
		{[]string{"state MASTER; unicast_peer {; 198.51.100.1; }"}, "b", true},
	} {
		var files []string
		for _, body := range c.files {
			files = append(files, web(body))
		}
		o := imported(t, pair, files...)
		if got, preempt := o.Clusters[0].Preferred, o.configs["web.yaml"].Features.Preempt; got != c.preferred || preempt != c.preempt {
			t.Errorf("%q: %s is preferred, and preempt is %t", c.files, got, preempt)
		}
	}
}

func TestPeers(t *testing.T) {
	peer := func(own, other string) string { return web(own + "; unicast_peer {; " + other + "; }") }
	for name, c := range map[string]struct {
		request Request
		files   []string
		want    string
	}{
		"multicast":                {Request{}, []string{web("")}, "--supervisor a=OWN_ADDRESS --supervisor b=PEER_ADDRESS"},
		"no source":                {Request{}, []string{peer("", "192.0.2.2")}, "--supervisor a=OWN_ADDRESS --supervisor b=192.0.2.2"},
		"each names the other":     {Request{}, []string{peer("", "192.0.2.1"), peer("", "192.0.2.2")}, "node: b"},
		"sources only":             {Request{}, []string{web("mcast_src_ip 192.0.2.1"), web("mcast_src_ip 192.0.2.2")}, "{name: b, id: 2, addresses: [192.0.2.2]}"},
		"itself among the peers":   {Request{}, []string{peer("unicast_src_ip 192.0.2.1", "192.0.2.1; 192.0.2.2; 192.0.2.3")}, "{name: c, id: 3, addresses: [192.0.2.3]}\n\n"},
		"one flag for this box":    {Request{Supervisors: pair[1:]}, []string{peer("", "198.51.100.1")}, "node: b"},
		"this machine's address":   {Request{Host: Host{Addresses: []netip.Prefix{netip.MustParsePrefix("192.0.2.100/24"), netip.MustParsePrefix("192.0.2.9/24")}}}, []string{peer("", "192.0.2.2")}, "[192.0.2.9]"},
		"this machine's host name": {Request{Supervisors: pair, Host: Host{Name: "b.example.com"}}, []string{web("")}, "cluster: web\nkey_file"},
		"conditions":               {Request{}, []string{peer("@east unicast_src_ip 192.0.2.1; @west unicast_src_ip 192.0.2.2", "@^east 192.0.2.1; @^west 192.0.2.2")}, "{name: west, id: 2, addresses: [192.0.2.2]}"},
		"link-local":               {Request{}, []string{instance("v6", 1, "unicast_src_ip fe80::1; unicast_peer {; fe80::2; }")}, `["fe80::2%eth0"]`},
		"more files than boxes":    {Request{Supervisors: pair}, []string{web(""), web(""), web("")}, "3 files and 2 supervisors"},
	} {
		c.request.Files = plant(t, t.TempDir(), c.files...)
		result, err := Import(c.request)
		got := fmt.Sprint(err)
		if err == nil {
			got = result.Files[0].Content
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: %q is missing from:\n%s", name, c.want, got)
		}
	}
}

func TestGroupsAndPorts(t *testing.T) {
	on := func(name string, vrid, host int) string {
		return instance(name, vrid, fmt.Sprintf("virtual_ipaddress {; 192.0.2.%d; }; unicast_src_ip 10.%[1]d.0.1; unicast_peer {; 10.%[1]d.0.2; }", host))
	}
	parts := []string{lines("vrrp_sync_group ../both {; group {; out; in; }; notify /bin/n; }; "), on("in", 9, 1), on("out", 8, 2), instance("regent", 3, "")}
	for i := range 5 {
		parts = append(parts, on(fmt.Sprint("v", i), 8, 10+i))
	}
	ports := func(o outcome) map[string]int {
		all := map[string]int{}
		for _, c := range o.Clusters {
			all[c.Name] = c.Port
		}
		return all
	}
	o := imported(t, nil, strings.Join(parts, ""))
	o.has("addresses: [10.2.0.1, 10.1.0.1]", "192.0.2.1,", "192.0.2.2,", `[/bin/n, GROUP, "../both", MASTER, "0"]`)
	want := map[string]int{"both": 17080, "v0": 17083, "v1": 17086, "v2": 20000, "v3": 20003, "v4": 20006, "regent-2": 17030}
	slices.Reverse(parts)
	for _, each := range []outcome{o, imported(t, nil, strings.Join(parts, ""))} {
		if diff := cmp.Diff(want, ports(each)); diff != "" {
			t.Error(diff)
		}
	}
}

func TestTwoRolesCannotShareAnAddress(t *testing.T) {
	o := imported(t, pair, web("")+instance("mail", 52, "virtual_ipaddress {; 192.0.2.100; }"))
	if o.judged("192.0.2.100", report.NeedsPerson, "cluster web has it too"); len(o.configs["mail.yaml"].VirtualAddresses) != 0 {
		t.Error(o.Files[1].Content)
	}
}

func TestBoxesThatDifferGetTheirOwnFiles(t *testing.T) {
	o := imported(t, pair, web(""), strings.NewReplacer("eth0", "ens3", "web", "www").Replace(web("")))
	own := o.configs["b/web.yaml"]
	if len(o.Clusters) != 1 || own == nil || own.Node != "b" || own.VirtualAddresses[0].Interface != "ens3" || own.Required[0].Name != "eth0" {
		t.Fatalf("%+v", o.Files)
	}
	o.judged("vrrp_instance www", report.NeedsPerson, "install b/web.yaml on b")
}

func TestTheLoadBalancerGoesOn(t *testing.T) {
	o := imported(t, pair, lines("global_defs {; router_id x; vrrp_strict; lvs_sync_daemon eth1 web id 4; }; $P=80; ")+web("")+
		lines(`virtual_server 192.0.2.100 $P {; real_server 10.0.0.1 ${P}{ MISC_CHECK {; misc_path "/c #1" \#; } }; }`))
	const want = `# keepalived as the load balancer alone. Regent holds the virtual addresses.

global_defs {
    router_id x
}

virtual_server 192.0.2.100 80 {
    real_server 10.0.0.1 80 {
        MISC_CHECK {
            misc_path "/c #1" \#
        }
    }
}

global_defs {
    lvs_sync_daemon eth1 id 4
}
`
	if diff := cmp.Diff(want, o.Files[1].Content); diff != "" {
		t.Error(diff)
	}
	o.judged("virtual_server", report.NeedsPerson, o.Files[1].Path)
}

func TestACheckThatWorksWithoutAShellGetsNone(t *testing.T) {
	for script, fate := range map[string]report.Fate{
		"/bin/curl -f http://localhost/health?a=1&b=2": report.Carried,
		"/bin/mysqladmin -ppa$$word ping":              report.NeedsPerson,
	} {
		o := imported(t, pair, lines(`vrrp_script c {; script "`+script+`"; }; `)+web("track_script {; c; }"))
		o.has("command: [" + strings.Fields(script)[0] + ", ")
		o.judged("script", fate, "")
	}
}
