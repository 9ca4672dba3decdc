package config

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// clean says the same in each format.
var clean = map[string]string{
	"r.yaml": pair + `port: 9000
required: [eth0.100, enP2p1s0]
damping: {up_hold: "45s"}
features: {preempt: true, auto_failover: false}
`,
	"r.toml": `cluster = "edge-1"
node = "a"
key_file = "cluster.key"
port = 9000
required = ["eth0.100", "enP2p1s0"]
damping.up_hold = "45s"
[[supervisors]]
name = "a"
id = 1
addresses = ["127.0.0.1", "127.0.1.1"]
[[supervisors]]
name = "b"
id = 2
addresses = ["127.0.0.2", "127.0.1.2"]
[features]
preempt = true
auto_failover = false
`,
	"r.json": `{"cluster": "edge-1", "node": "a", "key_file": "cluster.key", "port": 9000,
"supervisors": [
	{"name": "a", "id": 1, "addresses": ["127.0.0.1", "127.0.1.1"]},
	{"name": "b", "id": 2, "addresses": ["127.0.0.2", "127.0.1.2"]}],
"required": ["eth0.100", "enP2p1s0"],
"damping": {"up_hold": "45s"},
"features": {"preempt": true, "auto_failover": false}}
`,
}

func TestFilesAsPeopleSaveThemReadTheSame(t *testing.T) {
	replace := func(old, replacement string) func(string) string {
		return func(text string) string { return edited(text, old, replacement) }
	}
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			wide, err := unicode.UTF16(order, mark).NewEncoder().String(text)
			must(t, err)
			return wide
		}
	}
	habits := map[string]func(string) string{
		"clean":             func(text string) string { return text },
		"byte-order mark":   func(text string) string { return "\uFEFF" + text },
		"UTF-16LE":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, no mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"CRLF":              strings.NewReplacer("\n", "\r\n").Replace,
		"yes":               replace("true", `"Yes"`),
		"on":                replace("true", `"on"`),
		"off":               replace("false", `"OFF"`),
		"quoted number":     replace("9000", `"9000"`),
		"45 s":              replace("45s", "45 s"),
		"45 Seconds":        replace("45s", " 45\u00a0Seconds"),
		"letter case":       strings.NewReplacer("damping", "Damping", "up_hold", "UP_HOLD", "addresses", "Addresses").Replace,
	}
	b := newBox(t)
	want := b.load("r.yaml", clean["r.yaml"])
	if want.Required[0].Name != "eth0.100" || want.Required[1].Interfaces[0] != "enP2p1s0" || !want.Features.Preempt || want.Damping.UpHold.Seconds() != 45 {
		t.Fatalf("the clean file reads as %s", effective(t, want))
	}
	check := func(habit, name, text string) {
		t.Run(name+" "+habit, func(t *testing.T) { sameSettings(t, box{t, b.dir, b.key}.load(name, text), want) })
	}
	for name, text := range clean {
		for habit, save := range habits {
			check(habit, name, save(text))
		}
		if name != "r.json" {
			check("Latin-1 in a comment", name, "# caf\xe9\n"+text)
		}
	}
	check("bare on", "r.yaml", edited(clean["r.yaml"], "true", "on"))
	check("document marks", "r.YML", "---\n"+clean["r.yaml"]+"\t# the end\n---\n")
	check("merge", "r.yaml", edited(edited(clean["r.yaml"], "- {name: a", "- &a {name: a"), "{name: b", "{<<: *a, name: b"))
}

func TestNamesThatYAMLWouldConvertStayNames(t *testing.T) {
	for _, name := range []string{"no", "010", "1e3", "1.10"} {
		file := strings.NewReplacer("node: a", "node: "+name, "name: a", "name: "+name).Replace(pair)
		if got := newBox(t).load("r.yaml", file).Node; got != name {
			t.Errorf("node %s reads as %s", name, got)
		}
	}
}

func aliasBomb() string {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 9))
	}
	return bomb
}

func TestWhatIsAmbiguousIsRefusedByName(t *testing.T) {
	yaml, toml, json := clean["r.yaml"], clean["r.toml"], clean["r.json"]
	const deep = 100_000
	b := newBox(t)
	for _, test := range []struct{ want, file string }{
		{`r.yaml:9: damping.up_hold: "45" has no unit`, edited(yaml, `"45s"`, "45")},
		{`r.toml:6: damping.up_hold: "45" has no unit`, edited(toml, `"45s"`, "45")},
		{`r.json:6: damping.up_hold: "45" has no unit`, edited(json, `"45s"`, "45")},
		{"r.yaml:11: port: duplicate key, first set on line 7", yaml + "Port: 1\n"},
		{"r.yaml:11: damping.up_hold: duplicate key", yaml + "damping.up_hold: 1s\n"},
		{"r.toml:18: features.preempt: duplicate key, first set on line 16", toml + "preempt = false\n"},
		{"r.toml:18: features: duplicate key", toml + "[features]\n"},
		{"r.json:3: supervisors[0].id: duplicate key", edited(json, `"id": 1`, `"id": 1, "id": 3`)},
		{"r.yaml:11: a second YAML document", yaml + "---\nport: 1\n"},
		{"r.json:8: a second JSON document", json + "{}"},
		{"r.yaml:12: the line is indented with a tab", yaml + "log:\n\tlevel: info\n"},
		{"r.yaml:1: the line is a Markdown code fence", "```yaml\n" + yaml + "```\n"},
		{"r.yaml:1: the line holds a no-break", edited(yaml, ": ", ":\u00a0")},
		{"r.toml:1: the line holds a no-break", edited(toml, "= ", "=\u00a0")},
		{"r.yaml:12: the line holds a no-break", yaml + "fleet:\n\u00a0\u00a0key_file: node.key\n"},
		{"r.json:1: the line holds a typographic quote", edited(json, `"edge-1"`, "“edge-1”")},
		{"r.yaml:1: cluster: \"caf\uFFFD\" is in an unknown encoding", edited(yaml, "edge-1", "caf\xe9")},
		{"r.toml:16: not valid TOML", edited(toml, "true", "yes")},
		{"r.yaml: the file holds no settings", "# nothing\n"},
		{"r.json:1: the file holds a list", "[]"},
		{"r.conf: the file's name does not say its format", yaml},
		{"r.yaml: the file is too large: the limit is 1 MiB", yaml + strings.Repeat("#", maxFileSize)},
		{"r.yaml:1: the file nests too deeply or expands to too many values", aliasBomb()},
		{"r.yaml:1: the file nests too deeply", "a: &a [*a]"},
		{"r.toml:1: ", "a = " + strings.Repeat("[", deep) + strings.Repeat("]", deep)},
		{"r.json:1: not valid JSON", strings.Repeat("[", deep) + strings.Repeat("]", deep)},
	} {
		name, _, _ := strings.Cut(test.want, ":")
		if got := b.lines(b.examine(name, test.file).Faults); !strings.HasPrefix(got, test.want) {
			t.Errorf("want %s\ngot  %s", test.want, got)
		}
	}
}

func TestReportOnAStrangeFileEnds(t *testing.T) {
	var file strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&file, "key%04d.x = 1\n", i)
	}
	faults := newBox(t).examine("r.toml", file.String()).Faults
	if len(faults) != maxFaults+1 || faults[maxFaults].Problem != "there may be more faults" {
		t.Errorf("%d faults, the last being %s", len(faults), faults[len(faults)-1])
	}
}

// Whatever a file holds, it is refused with a mend, or reads as settings that
// can be printed and read again.
func FuzzRead(f *testing.F) {
	for _, text := range clean {
		f.Add(text)
	}
	f.Add(everything)
	read := func(name, text string) Report {
		root, faults := parse(name, text)
		if faults != nil {
			return Report{Faults: faults}
		}
		r := newReader(name)
		return r.report(r.settings(r.fileLayer(root)))
	}
	f.Fuzz(func(t *testing.T, text string) {
		for name := range clean {
			report := read(name, strings.ToValidUTF8(text, "\uFFFD"))
			for _, fault := range report.Faults {
				if fault.Problem == "" || fault.Mend == "" || strings.ContainsAny(fault.String(), "\n\x1b") {
					t.Errorf("fault %q", fault)
				}
			}
			if report.Config != nil {
				again, err := read("r.json", effective(t, report.Config)).result()
				must(t, err)
				sameSettings(t, again, report.Config)
			}
		}
	})
}
