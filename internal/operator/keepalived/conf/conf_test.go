package conf

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/operator/keepalived/report"
)

// plant writes files, given as names and contents in turn, and returns the path of the first.
func plant(t testing.TB, namesAndContents ...string) string {
	t.Helper()
	dir := t.TempDir()
	for file := range slices.Chunk(namesAndContents, 2) {
		path := filepath.Join(dir, file[0])
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(file[1]), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, namesAndContents[0])
}

// outline writes a tree on one line, with commas between words.
func outline(statements []*Statement) string {
	parts := make([]string, len(statements))
	for i, s := range statements {
		if parts[i] = strings.Join(s.Words, ","); s.HasBlock {
			parts[i] += "{" + outline(s.Block) + "}"
		}
	}
	return strings.Join(parts, " ")
}

func mustRead(t *testing.T, path, id string) *File {
	t.Helper()
	file, err := Read(path, id)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestSyntax(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"comments within words", "a b#c\nd!e\n! f\n g # h", "a,b d g"},
		{"quotes keep comments and braces", `script "x # { y" z`, "script,x # { y,z"},
		{"escaped comment marks", `a b\#c\!d`, "a,b#c!d"},
		{"braces anywhere", "vrrp_instance A{x 1\ny\n{ z }}", "vrrp_instance,A{x,1 y{z}}"},
		{"a mark, CRLF and pasted spaces", "\uFEFFa\u00a0b {\r\n\tc\r\n}\r\n", "a,b{c}"},
		{"another encoding in a comment", "a # \xd6\xd0\xce\xc4\nb", "a b"},
		{"a closing brace too many", "a { b } }\nc", "a{b} c"},
		{"a closing brace too few", "global_defs {\na\nvrrp_instance A {\nb\n}", "global_defs{a} vrrp_instance,A{b}"},
		{"an opening brace too few", "vrrp_instance A\nvirtual_ipaddress\nx\n}\nb\n}", "vrrp_instance,A{virtual_ipaddress{x} b}"},
		{"a list on one line without braces", "vrrp_instance A {\ntrack_script x\nb\n}", "vrrp_instance,A{track_script,x{x} b}"},
		{"a list has no blocks", "group {\na {\nb\n}\nc", "group{a b} c"},
		{"a template's gaps", "a {{ b | c }}/24 ${D} <%= e %> {\n{% if f %}\n{{#g}}\n}", "a,{{ b | c }}/24,${D},<%= e %>{{% if f %} {{}"},
		{"definitions are put in late", "$A=1.${B}\n$B=2\nx $A\n$B=3\nx ${A}.4 $A.4 $C", "x,1.2 x,1.3.4,$A.4,$C"},
		{"an empty definition", "$A=\n$A\nx $A y", "x,y"},
		{"a definition of several lines", "$V= \\\n a $N { \\\n # note\n @me b \\\n @you c \\\n }\n$N=1\n$V\n$N=2\n$V", "a,1{b} a,2{b}"},
		{"built-in definitions", "x ${_INSTANCE} ${_HASH} ${_RANDOM 5 9}", "x,me,#,5"},
		{"conditions", "@me a\n@you b\n@^me c\n@^you d\n$IF=@you\n$IF e\n@me", "a d"},
		{"sequences", "~SEQ(A, 2) a$A\n~SEQ(B,3,2) b$B\n~SEQx(C, 0x0a, 5, 16) c$C\n$N=7\n~SEQ(D, $N, 7) d$D\n~SEQ(E,1,0,2) e", "a1 a2 b3 b2 ca cf d7"},
		{"lists, nested", "~LST({A, B}, {1,2}, {3}) ~LST(C, x, y) ${A}.${B}.$C", "1.2.x 1.2.y 3..x 3..y"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := outline(mustRead(t, plant(t, "k.conf", c.text), "me").Statements); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestIncludes(t *testing.T) {
	path := plant(t, "k.conf", "a {\ninclude d/*.conf\n}\nincluder {y,x}.inc\ninclude /etc/keepalived/z.inc\ninclude gone.conf\ninclude d/*.none",
		"d/2.conf", "\ntwo\ninclude ../x.inc", "d/1.conf", "one", "d/.hidden.conf", "hidden", "d/3.conf", "run", "d/dir.conf/f", "", "x.inc", "x", "y.inc", "y", "z.inc", "z")
	if err := os.Chmod(filepath.Join(filepath.Dir(path), "d/3.conf"), 0o755); err != nil {
		t.Fatal(err)
	}
	file := mustRead(t, path, "")
	if got, want := outline(file.Statements), "a{one two x} y x z"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if where := file.Statements[0].Block[1].Where(); !strings.HasSuffix(where, "d/2.conf:2") {
		t.Errorf("the second statement is said to be at %s", where)
	}
	for line, fate := range map[int]report.Fate{2: report.Ignored, 6: report.NeedsPerson, 7: report.NotNeeded} {
		if !slices.ContainsFunc(file.Remarks, func(e report.Entry) bool { return e.File == path && e.Line == line && e.Fate == fate }) {
			t.Errorf("line %d has no remark %s: %v", line, fate, file.Remarks)
		}
	}
}

func TestRefusals(t *testing.T) {
	var chain []string
	for i := range MaxIncludeDepth + 2 {
		chain = append(chain, fmt.Sprint(i), fmt.Sprint("include ", i+1))
	}
	for name, c := range map[string]struct {
		files []string
		want  string
	}{
		"a loop":               {[]string{"a", "include b", "b", "\ninclude a"}, "b:2: the includes loop"},
		"a loop by a pattern":  {[]string{"a.conf", "include *.conf"}, "a.conf:1: the includes loop"},
		"deep includes":        {chain, "includes are nested too deeply"},
		"a large file":         {[]string{"a", strings.Repeat("#", MaxBytes+1)}, "too large"},
		"large together":       {[]string{"a", "include b\ninclude b", "b", strings.Repeat("#", MaxBytes/2)}, "a:2: the configuration is too large"},
		"many includes":        {[]string{"a", "~SEQ(I, 99999) include b", "b", ""}, "too many files"},
		"many alternatives":    {[]string{"a", "include " + strings.Repeat("{a,b}", 40)}, "too many files"},
		"deep blocks":          {[]string{"a", strings.Repeat("a {\n", MaxDepth+1)}, "blocks are nested too deeply"},
		"a growing definition": {[]string{"a", "$A=$A $A\n$A"}, "a:2: the configuration expands too far"},
		"a recursive one":      {[]string{"a", "$A=x \\\n$A\n$A"}, "nested too deeply"},
		"a long sequence":      {[]string{"a", "~SEQ(I, 9999999999) x"}, "too many statements"},
		"a long line":          {[]string{"a", strings.Repeat("${x", MaxLine)}, "a:1: the line is too long"},
		"a binary":             {[]string{"a", "\x7fELF\x00\x00"}, "not text"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := Read(plant(t, c.files...), ""); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestFields(t *testing.T) {
	for text, want := range map[string][]string{
		`a  'b c' "d 'e'"f`:    {"a", "b c", "d 'e'f"},
		`a\ b \"\x41\101\t ''`: {"a b", "\"AA\t", ""},
		`a 'b`:                 nil,
		`a \`:                  nil,
	} {
		if got, ok := Fields(text); ok != (want != nil) || ok && !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %t; want %q", text, got, ok, want)
		}
	}
}

func TestPasswordsAreNotShown(t *testing.T) {
	file := mustRead(t, plant(t, "k", "auth_pass hunter2\nauth_pas hunter2\npassword hunter2\n$P=hunter2\n@you auth_pass hunter2"), "me")
	all := fmt.Sprint(file.Remarks, file.Skipped)
	for _, s := range file.Statements {
		all += s.Text
	}
	if strings.Contains(all, "hunter2") || strings.Count(all, "(hidden)") != 4 {
		t.Error(all)
	}
}

func TestACopyThatIncludesThisMachinesFilesIsReported(t *testing.T) {
	home := filepath.Dir(plant(t, "own.inc", "own", "both.inc", "wrong"))
	path := plant(t, "copy.conf", "include "+home+"/own.inc\ninclude "+home+"/both.inc", "both.inc", "beside")
	file, err := read(path, "", home)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := outline(file.Statements), "own beside"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for line, want := range map[int]bool{1: true, 2: false} {
		if slices.ContainsFunc(file.Remarks, func(e report.Entry) bool { return e.Line == line && e.Fate == report.NeedsPerson }) != want {
			t.Errorf("line %d needs a person: want %v in %v", line, want, file.Remarks)
		}
	}
}
