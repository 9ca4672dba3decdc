package keepalived

import (
	"path/filepath"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

// A command is either a program with its arguments, or a script for /bin/sh.
type command struct {
	args   []string
	script string
}

func (c command) field(key string) field { return field{key: key, value: c.script, list: c.args} }

// shell returns the command as a shell must get it.
func (c command) shell() string {
	if c.args == nil {
		return c.script
	}
	words := make([]string, len(c.args))
	for i, arg := range c.args {
		words[i] = shellWord(arg)
	}
	if syntax.IsKeyword(words[0]) {
		words[0] = "'" + words[0] + "'"
	}
	return strings.Join(words, " ")
}

var plainWord = lazy.Regexp(`^[\w./:@,+-]+$`)

// shellWord quotes text so that a shell takes it for one word, and expands nothing in it.
func shellWord(text string) string {
	if plainWord().MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// An account is who runs a script. The zero value is root.
type account struct{ user, group string }

// ScriptUser is the account that keepalived prefers to root, if the box has it.
const ScriptUser = "keepalived_script"

func (t translation) userOf(s vrrp.Script) account {
	who := account{s.User, s.Group}
	switch {
	case who.user != "":
	case t.config.ScriptUser.Value != "":
		who = account{t.config.ScriptUser.Value, t.config.ScriptGroup}
	case t.Host.HasScriptUser:
		who.user = ScriptUser
		t.assume("Scripts that name no user run as %s, since this machine has that user.", ScriptUser)
	default:
		t.note(t.config.ScriptSecurity, report.Differs, "scripts that name no user run as root, since this machine has no user %s; keepalived ran them as that user, or not at all", ScriptUser)
	}
	if who.user == "root" && (who.group == "" || who.group == "root") {
		return account{}
	}
	return who
}

// as returns the command with which root runs c as someone else. Unlike su and
// runuser, setpriv opens no session, which would log two lines at every check.
func (c command) as(who account) command {
	if who.user == "" {
		return c
	}
	if who.group != "" {
		return command{args: append([]string{"setpriv", "--reuid", who.user, "--regid", who.group, "--init-groups", "--"}, c.args...)}
	}
	user := shellWord(who.user)
	return command{script: "setpriv --reuid " + user + ` --regid "$(id -g -- ` + user + `)" --init-groups -- ` + c.shell()}
}

// command returns a script as a program with arguments, or notes why it cannot.
//
// keepalived 2 uses no shell, so ";" and "|" are arguments like any other, and
// they stay so for a notify script, which changes things. But a check that was
// written for keepalived 1 would give a wrong answer without a shell, and a
// script that begins with the shell's own syntax could not run at all.
func (t translation) command(s vrrp.Script, isCheck bool) (command, bool) {
	c := command{args: s.Args}
	_, native := nativeCheck(s.Args)
	switch {
	case unfilledScript().MatchString(s.Text):
		t.note(s.At, report.NeedsPerson, vrrp.Unfilled)
	case !usesShell(joiningAmpersand().ReplaceAllString(s.Text, "_")):
	case isCheck && !usesShell(inWord().ReplaceAllString(s.Text, "_")):
		t.note(s.At, report.NeedsPerson, "the $ stays text, as in keepalived 2; if a shell is to expand it, write the command as one string")
	case isCheck && (native || s.Args[0][0] == '<'): // The one form for which keepalived 2 has a shell.
		c.args = []string{shellFor(s.Text), "-c", s.Text}
	case isCheck, needsShell(s.Args[0]):
		c.args = []string{shellFor(s.Text), "-c", s.Text}
		t.note(s.At, report.NeedsPerson, "this is written for a shell, which keepalived 2 does not use; regent gives it to one, so check that it does what is meant")
	default:
		t.note(s.At, report.NeedsPerson, "this looks written for a shell, but gets none, as in keepalived 2; if it needs one, write the hook as one string")
	}
	if why := unrunnable(c.args); why != "" {
		t.note(s.At, report.NeedsPerson, "it is left out, since %s; mend it, and import again", why)
		return command{}, false
	}
	if program := c.args[0]; strings.Contains(program, "/") && !filepath.IsAbs(program) && !conf.Unfilled(program) {
		t.note(s.At, report.NeedsPerson, "%s is a relative path, and regent runs commands in /; write the full one", program)
	}
	return c, true
}

// A URL's & and a password's $ work in keepalived 2, and a shell would break
// them. After an &, it would even report success without waiting for the program.
var (
	joiningAmpersand = lazy.Regexp(`\b&\b`)
	inWord           = lazy.Regexp(`\b&\b|\$+\b`)
)

// unfilledScript leaves out ${NAME} and %{NAME} among the arguments, which a shell or curl may be meant to read.
var unfilledScript = lazy.Regexp(`\{\{|\{%|<%|^\S*[$%]\{`)

func needsShell(program string) bool {
	return syntax.IsKeyword(program) || slices.Contains([]string{"exit", "cd", "source", ".", "exec"}, program) ||
		strings.ContainsAny(program, "<>(=") && !strings.HasPrefix(program, "/")
}

func parseShell(text string, dialect syntax.LangVariant) (*syntax.File, error) {
	return syntax.NewParser(syntax.Variant(dialect)).Parse(strings.NewReader(text), "")
}

// maxShellText keeps the shell's parser, which recurses, from text that no person wrote.
const maxShellText = 4096

// usesShell tells whether a shell would do more with the text than split it into words.
func usesShell(text string) bool {
	if len(text) > maxShellText {
		return false
	}
	file, err := parseShell(text, syntax.LangBash)
	if err != nil || len(file.Stmts) == 0 {
		return false
	}
	call, simple := file.Stmts[0].Cmd.(*syntax.CallExpr)
	if first := file.Stmts[0]; len(file.Stmts) > 1 || !simple || first.Negated || first.Background || first.Redirs != nil || call.Assigns != nil {
		return true
	}
	expands := false
	syntax.Walk(call, func(node syntax.Node) bool {
		switch node.(type) {
		case *syntax.CmdSubst, *syntax.ParamExp, *syntax.ArithmExp:
			expands = true
		}
		return !expands
	})
	return expands || needsShell(call.Args[0].Lit())
}

var bashism = lazy.Regexp(`\[\[|/dev/(tcp|udp)/|&>|==|\bsource\b`)

func shellFor(text string) string {
	if _, err := parseShell(text, syntax.LangPOSIX); err != nil || bashism().MatchString(text) {
		return "/bin/bash"
	}
	return "/bin/sh"
}

// unrunnable says why `regent check` would refuse a command, or returns "".
func unrunnable(args []string) string {
	garbled := func(text string) bool { return strings.ContainsAny(text, "\x00\uFFFD") || !utf8.ValidString(text) }
	pasted := func(c rune) bool {
		return !unicode.IsPrint(c) || c > unicode.MaxASCII && (!unicode.IsLetter(c) || c >= '\uFF00')
	}
	switch {
	case slices.ContainsFunc(args, garbled):
		return "it holds bytes that are not UTF-8 text"
	case strings.ContainsFunc(args[0], pasted) || strings.TrimSpace(args[0]) == "":
		return "the program's name holds a typographic or invisible character"
	case len(args) < 3 || args[1] != "-c" || !slices.Contains([]string{"sh", "dash", "bash"}, filepath.Base(args[0])):
		return ""
	case len(args[2]) > maxShellText:
		return "it is too long for a line of shell"
	}
	dialect := syntax.LangPOSIX
	if filepath.Base(args[0]) == "bash" {
		dialect = syntax.LangBash
	}
	file, err := parseShell(args[2], dialect)
	if err != nil {
		return "the shell cannot read it: " + err.Error()
	}
	why := ""
	syntax.Walk(file, func(node syntax.Node) bool {
		if call, ok := node.(*syntax.CallExpr); ok && len(call.Args) > 0 && strings.ContainsFunc(call.Args[0].Lit(), pasted) {
			why = "a program's name holds a typographic or invisible character"
		}
		return true
	})
	return why
}
