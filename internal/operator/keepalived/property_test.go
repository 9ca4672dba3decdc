package keepalived

import (
	"flag"
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

// The seed is fixed, so that a run can be repeated. -rapid.seed=0 picks a new one.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

// settings are statements that do not change an instance's addresses.
var settings = strings.Split(`state MASTER|state backup|priority 255|priority x|nopreempt|preempt_delay 3|use_vmac|dont_track_primary|smtp_alert
|advert_int 1|priorty 5|no_accept|garp_master_refresh 9|notify /bin/n|notify_stop "/bin/s 'a b'" mon|notify_master /bin/m a b c
|track_script { s }|track_interface { eth1 weight 3 }|track_process { p }|track_bfd { b }|unknown { x }|authentication { auth_pass x }
|virtual_routes { 10.0.0.0/8 via 192.0.2.1 }|virtual_routes { nonsense }|unicast_peer { 192.0.2.1 }|lvs_sync_daemon_interface eth0`, "|")

// spell writes statements and braces in one of the ways that keepalived reads alike.
func spell(t *rapid.T, text string) string {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "spelling") }
	end := pick("\n", "\r\n")
	var out strings.Builder
	out.WriteString(pick("", "\uFEFF", "! a comment"+end))
	for _, c := range text {
		switch c {
		case '\n':
			out.WriteString(pick("", " ", "#}", " ! \xfc {", end) + end + pick("", "\t", "   "))
		case '{', '}':
			out.WriteString(pick("", " ", end) + string(c) + pick(" ", end))
		default:
			out.WriteRune(c)
		}
	}
	return out.String()
}

func TestEverySpellingGivesTheSameAddresses(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		text := "vrrp_script s { script /bin/c }\nvrrp_track_process p { process x y }\n$NET=203.0.113\n"
		want := map[string][]string{}
		for i := range rapid.IntRange(1, 4).Draw(t, "instances") {
			name := fmt.Sprint("v", i)
			body := rapid.SliceOfN(rapid.SampledFrom(settings), 0, 6).Draw(t, "settings")
			for j := range rapid.IntRange(1, 3).Draw(t, "addresses") {
				host := 10*i + j + 1
				want[name] = append(want[name], fmt.Sprintf("203.0.113.%d/24", host))
				form := rapid.SampledFrom([]string{"203.0.113.%d/24", "203.0.113.%d/24 dev eth2 label eth2:1", "@^other 203.0.113.%d/24", "~LST(H, %d) $<NET>.$<H>/24"}).Draw(t, "form")
				body = append(body, "virtual_ipaddress {\n"+fmt.Sprintf(form, host)+"\n}")
			}
			body = append(body, "interface eth0", fmt.Sprint("virtual_router_id ", rapid.IntRange(1, 2).Draw(t, "vrid")), "@a debug", "@b debug")
			text += "vrrp_instance " + name + " {\n" + strings.Join(rapid.Permutation(body).Draw(t, "order"), "\n") + "\n}\n"
		}
		paths := plant(t, dir, strings.NewReplacer("<", "{", ">", "}").Replace(spell(t, text)))
		o, ok := holdsPromises(t, dir, Request{Files: paths, Supervisors: pair})
		if !ok {
			t.Fatal("the file was refused")
		}
		got, ports := map[string][]string{}, map[uint16]bool{}
		for _, c := range o.configs {
			ports[c.Port] = true
			for _, a := range c.VirtualAddresses {
				got[c.Cluster] = append(got[c.Cluster], a.Prefix.String())
			}
		}
		if !maps.EqualFunc(got, want, func(a, b []string) bool {
			return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
		}) || len(ports) != len(want) {
			t.Fatalf("got %v on the ports %v, want %v", got, ports, want)
		}
	})
}

// holdsPromises imports a file, and checks what must hold of any: regent reads
// what is written, it stays within the directory, and every statement has a fate.
func holdsPromises(t failer, dir string, request Request) (o outcome, accepted bool) {
	t.Helper()
	result, err := Import(request)
	if err != nil {
		if request.Supervisors != nil && strings.Contains(err.Error(), "would not pass") {
			t.Fatal(err)
		}
		return o, false
	}
	for _, file := range result.Files {
		if !filepath.IsLocal(file.Path) {
			t.Fatalf("%s is outside the directory", file.Path)
		}
	}
	judged := map[report.Setting]bool{}
	for _, entry := range result.Settings {
		judged[entry.Setting] = entry.Detail != ""
	}
	file, err := conf.Read(request.Files[0], "a")
	if err != nil || len(file.IDs) > 0 && (request.Supervisors == nil || !slices.Contains(file.IDs, "a")) {
		return loaded(t, dir, result), true // No box has read it as a.
	}
	for _, top := range file.Statements {
		top.Walk(func(s *conf.Statement) {
			if !judged[s.Setting] {
				t.Fatalf("%s: %q has no fate", s.Where(), s.Raw)
			}
		})
	}
	return loaded(t, dir, result), true
}

// Whatever a script's argument or an instance's name holds, a shell passes it on as it is.
func TestTextStaysText(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		argument := rapid.StringOfN(rapid.RuneFrom([]rune("a $`'\"\\;&|<>(){}*~#!:-%\n\t\x1bé")), 0, 12, -1).Draw(t, "argument")
		name := "v" + rapid.StringOfN(rapid.RuneFrom([]rune("a$`';&|()*~:/.\\\x1bé")), 0, 8, -1).Draw(t, "name") + "v"
		escaped := ""
		for _, b := range []byte(argument) {
			escaped += fmt.Sprintf(`\\%03o`, b)
		}
		file := func(priority int) string {
			return fmt.Sprintf("vrrp_instance %s {\npriority %d\nnotify \"printf [%%s] '%s'\"\nnotify_master true\n}", name, priority, escaped)
		}
		o, ok := holdsPromises(t, dir, Request{Files: plant(t, dir, file(7), file(8)), Supervisors: pair})
		if !ok || len(o.configs) != 1 {
			t.Fatalf("%+v", o.Result)
		}
		hook := o.configs[o.Files[0].Path].Hooks.OnActive
		cmd := exec.Command(hook[0], hook[1:]...)
		cmd.Dir, cmd.Env = dir, append(cmd.Environ(), "REGENT_HOOK_NODE=b")
		if out, err := cmd.CombinedOutput(); err != nil || string(out) != "["+argument+"][INSTANCE]["+name+"][MASTER][8]" {
			t.Fatalf("%q printed %q: %v", hook, out, err)
		}
	})
}

// samples use most of what the import knows.
var samples = []string{
	lines("vrrp_script s {; script \"a | b\"; weight 1 reverse; }; track_file f {; file x; }; ") + web(strings.Join(settings, "; ")+"; track_file { f }"),
	lines("$V=\\; vrrp_instance v$I { \\; @a unicast_src_ip ::${I}1 \\; unicast_peer { ::${I}2 } \\; virtual_ipaddress { ::$I } \\; }; ~SEQ(I, 2) $V; vrrp_sync_group g { group { v1 v2 } }"),
	lines("global_defs { lvs_sync_daemon e v }; virtual_server a { b { c } }; vrrp_track_process p { process a b }; ") + web("interface {{ x }}; track_process p"),
}

func TestDamagedFilesKeepThePromises(t *testing.T) {
	dir := t.TempDir()
	spare := append(strings.Fields(strings.Join(samples, " ")), "\n", `"`, `""`, "'", `\`, "#", "0", "-1", "::", "0.0.0.0/0", "\xff", "\x1b", "“x”", "[[", "label", "dev")
	rapid.Check(t, func(t *rapid.T) {
		words := strings.Split(strings.ReplaceAll(rapid.SampledFrom(samples).Draw(t, "sample"), "\n", " \n "), " ")
		for range rapid.IntRange(1, 12).Draw(t, "changes") {
			at := rapid.IntRange(0, 1<<20).Draw(t, "at") * 7919 % len(words) // rapid favours small numbers
			words = slices.Replace(words, at, at+rapid.IntRange(0, 1).Draw(t, "cut"), rapid.SampledFrom(spare).Draw(t, "word"))
		}
		paths := plant(t, dir, strings.Join(words, " "), samples[0])
		for _, request := range []Request{{Files: paths[:1], Supervisors: pair}, {Files: paths[:1]}, {Files: paths, Supervisors: pair}, {Files: paths}} {
			holdsPromises(t, dir, request)
		}
	})
}

func FuzzImport(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample)
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, content string) {
		if strings.Contains(content, "inclu") || strings.Contains(content, "_INSTANCE") {
			return // The one could name any file of this machine, and the other differs by box.
		}
		paths := plant(t, dir, content)
		holdsPromises(t, dir, Request{Files: paths, Supervisors: pair})
		holdsPromises(t, dir, Request{Files: paths})
	})
}
