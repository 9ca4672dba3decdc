//go:build compat

package compat

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/regent/regent/internal/testing/lab"
)

// facts is a set of short statements about what a release offers, such as "regent rig takes --force".
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// lostIn returns the facts that the later set lacks.
func (f facts) lostIn(later facts) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(fact string) bool { return later[fact] })
}

// wantKept fails the test for each fact that was lost. It also fails if there was none to lose, since
// then the observation is broken.
func wantKept(t *testing.T, old, now facts) {
	t.Helper()
	if len(old) == 0 {
		t.Fatal("nothing was observed of the release")
	}
	for _, fact := range old.lostIn(now) {
		t.Errorf("no longer true: %s", fact)
	}
	t.Logf("compared %d facts", len(old))
}

// walkJSON calls visit for each value in a document. Paths are written as for jq.
func walkJSON(t *testing.T, path string, value json.RawMessage, visit func(path string, value json.RawMessage)) {
	t.Helper()
	visit(path, value)
	switch kindOf(value) {
	case "an object":
		var members map[string]json.RawMessage
		lab.Must(t, json.Unmarshal(value, &members))
		for name, member := range members {
			walkJSON(t, path+"."+name, member, visit)
		}
	case "a list":
		var items []json.RawMessage
		lab.Must(t, json.Unmarshal(value, &items))
		for i, item := range items {
			walkJSON(t, fmt.Sprintf("%s[%d]", path, i), item, visit)
		}
	}
}

func kindOf(value json.RawMessage) string {
	switch value[0] {
	case '{':
		return "an object"
	case '[':
		return "a list"
	case '"':
		return "a string"
	case 't', 'f':
		return "a boolean"
	case 'n':
		return "null"
	}
	return "a number"
}

func parseJSON(t *testing.T, text string) (value json.RawMessage) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return value
}

var listIndex = regexp.MustCompile(`\[\d+\]`)

// addFields notes the name and type of each field. How many items a list has is left out: whether there
// is a warning, say, depends on the moment.
func (f facts) addFields(t *testing.T, source, text string) {
	t.Helper()
	walkJSON(t, "", parseJSON(t, text), func(path string, value json.RawMessage) {
		if path = listIndex.ReplaceAllString(path, "[]"); strings.HasSuffix(path, "[]") {
			return
		}
		path = cmp.Or(path, ".")
		f.add("%s has %s", source, path)
		if kind := kindOf(value); kind != "null" {
			f.add("%s has %s as %s", source, path, kind)
		}
	})
}

// addValues notes each plain value.
func (f facts) addValues(t *testing.T, source, text string) {
	t.Helper()
	walkJSON(t, "", parseJSON(t, text), func(path string, value json.RawMessage) {
		if kind := kindOf(value); kind != "an object" && kind != "a list" {
			f.add("%s has %s = %s", source, path, value)
		}
	})
}

// addMetrics notes the name, type and label names of each metric, and returns the names.
func (f facts) addMetrics(t *testing.T, source, text string) []string {
	t.Helper()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	lab.Must(t, err)
	for name, family := range families {
		f.add("%s has the %s %s", source, family.GetType(), name)
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				f.add("%s has %s with the label %s", source, name, label.GetName())
			}
		}
	}
	return slices.Collect(maps.Keys(families))
}

// flagLine matches a flag in a command's help: its short name, its long name, and its value if it takes one.
var flagLine = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)( \S+)?  `)

// addFlags notes the flags in a command's help.
func (f facts) addFlags(command, help string) {
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		short, long, value := match[1], match[2], "without a value"
		if match[3] != "" {
			value = "with a value"
		}
		f.add("%s takes %s %s", command, long, value)
		if short != "" {
			f.add("%s takes %s for %s", command, short, long)
		}
	}
}

// captures returns the first group of each match. To find none means that the text has changed its form.
func captures(t *testing.T, pattern, text string) (found []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	if len(found) == 0 {
		t.Fatalf("nothing matches %s in:\n%.500s", pattern, text)
	}
	return found
}

func TestComparisonsFindWhatWasLost(t *testing.T) {
	fields := func(f facts, text string) { f.addFields(t, "x", text) }
	values := func(f facts, text string) { f.addValues(t, "x", text) }
	metrics := func(f facts, text string) { f.addMetrics(t, "x", text) }
	flags := func(f facts, text string) { f.addFlags("x", text) }
	tags := func(f facts, text string) { f.addTags(t, "package p\n"+text) }
	journal := func(f facts, text string) { f.addJournalEntry([]string{"veto"}, text) }
	for name, c := range map[string]struct {
		observe  func(facts, string)
		old, now string
		lost     []string
	}{
		"field added":     {fields, `{"a": 1}`, `{"a": 2, "b": 3}`, nil},
		"field removed":   {fields, `[{"a": null, "b": 1}]`, `[{"b": 1}]`, []string{"x has [].a"}},
		"field retyped":   {fields, `{"a": {"b": 1}}`, `{"a": {"b": "1"}}`, []string{"x has .a.b as a number"}},
		"default changed": {values, `{"a": "1s", "b": 2}`, `{"a": "2s", "b": 2}`, []string{`x has .a = "1s"`}},
		"item changed":    {values, `[1, 1]`, `[1, 2]`, []string{"x has [1] = 1"}},
		"metric removed":  {metrics, "# TYPE m gauge\nm 1\nn 1\n", "n 1\n", []string{"x has the GAUGE m"}},
		"label removed":   {metrics, "m{a=\"1\",b=\"2\"} 1\n", "m{a=\"3\"} 1\n", []string{"x has m with the label b"}},
		"flag removed":    {flags, "      --for time   why\n      --json   how\n", "      --json   how\n", []string{"x takes --for with a value"}},
		"short removed":   {flags, "  -c, --config file   which\n", "      --config path   which\n", []string{"x takes -c for --config"}},
		"tag renamed":     {tags, "type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", []string{`T.A is "a" in JSON`}},
		"journal field removed": {journal, "REGENT_EVENT=veto\nREGENT_BY=noc\n", "REGENT_EVENT=veto\n",
			[]string{"the journal has REGENT_BY for the event veto"}},
	} {
		old, now := facts{}, facts{}
		c.observe(old, c.old)
		c.observe(now, c.now)
		if lost := old.lostIn(now); !slices.Equal(lost, c.lost) {
			t.Errorf("%s: lost %q, want %q", name, lost, c.lost)
		}
	}
}
