package config

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mvdan.cc/sh/v3/syntax"
)

// shellLimit bounds a question to the shell, which takes a millisecond unless
// the disk hangs.
const shellLimit = 2 * time.Second

const retype = "type the command again instead of pasting it"

// inspectCommand finds what would otherwise show only when the command is
// needed, in an outage. It never runs the command.
func (r *reader) inspectCommand(key string, c Command) {
	if c == nil || r.faulty[key] {
		return
	}
	if text, found := shellText(c); found && installed(c[0]) {
		r.inspectScript(key, c[0], text)
		return
	}
	if inner := wrapped(c); inner != nil {
		r.inspectProgram(key, c[0], inList)
		r.inspectCommand(key, inner)
		return
	}
	if mark, found := pastedInWord(c[0]); found && !installed(c[0]) {
		r.cannotWork(key, fmt.Sprintf("there is no program %s: its name holds %s", quote(c[0]), mark), retype)
		return
	}
	for _, argument := range c[1:] {
		if mark, found := pastedInArgument(argument); found {
			r.warn(key, fmt.Sprintf("the argument %s holds %s", quote(argument), mark), retype)
		} else if slices.Contains([]string{"&&", "||", "|", ">", ">>", "2>&1"}, argument) && filepath.Base(c[0]) != "ssh" {
			r.warn(key, quote(argument)+" is passed on as an argument, since no shell reads a list", "write the command as one string")
		}
	}
	r.inspectProgram(key, c[0], inList)
	if readsFile(c) {
		r.inspectShellFile(key, c[0], c[1])
	}
}

// inspectScript looks at the text that a shell gets with -c.
func (r *reader) inspectScript(key, shell, text string) {
	if complaint := askShell(shell, "-n", "-c", text); complaint != "" {
		problem := "the shell cannot read the command: " + complaint
		if mark, found := pastedInWord(text); found {
			problem += "; it holds " + mark
		}
		r.cannotWork(key, problem, "correct it; it is read by "+shell)
		return
	}
	s := parseScript(text)
	missing := func(name string) bool { return !installed(name) && !builtin(shell, name) }
	for _, name := range s.programs {
		if mark, found := pastedInWord(name); found && missing(name) {
			r.cannotWork(key, fmt.Sprintf("there is no program %s: its name holds %s", quote(name), mark), retype)
			return
		}
	}
	if mark, found := invisible(s.unquoted); found {
		r.cannotWork(key, "the command holds "+mark+", which the shell takes for a letter", retype+"; if the character is meant, quote it")
		return
	}
	if mark, found := invisible(text); found {
		r.warn(key, "the command holds "+mark, retype)
	} else if mark, found := pastedInWord(s.unquoted); found {
		r.warn(key, "the command holds "+mark+", which the shell takes for a letter", retype)
	}
	for _, name := range s.programs {
		if s.mayBeAbsent(name) || !strings.Contains(name, "/") && builtin(shell, name) {
			continue
		}
		if name == "[[" || name == "source" {
			r.warn(key, shell+" does not know bash's "+quote(name), "write the command as [bash, -c, ...]")
			continue
		}
		r.inspectProgram(key, name, inScript)
	}
	for _, argv := range s.shellFiles {
		r.inspectShellFile(key, argv[0], argv[1])
	}
}

func isShell(program string) bool {
	return slices.Contains([]string{"sh", "dash", "bash"}, filepath.Base(program))
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

// builtin reports whether the shell knows a name without looking for a program.
func builtin(shell, name string) bool {
	return askShell(shell, "-c", `PATH=/nonexistent; command -v -- "$0" || { echo unknown; exit 1; }`, name) == ""
}

// askShell returns the first line of the shell's complaint, or "" if it has
// none or could not be asked.
func askShell(shell string, args ...string) string {
	ctx, cancel := context.WithTimeout(context.Background(), shellLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, shell, args...)
	cmd.Env = []string{} // so that no variable makes it read a start-up file
	out, err := cmd.CombinedOutput()
	if err == nil || ctx.Err() != nil {
		return ""
	}
	line, _, _ := strings.Cut(strings.TrimPrefix(string(out), shell+": "), "\n")
	return printable(line)
}

// script is what can be told of a shell command without running it.
type script struct {
	programs  []string // the names that it runs, without its own functions
	arguments []string
	unquoted  string // all its text outside quotes, comments and here-documents
	movesPath bool   // it may change where programs are looked for

	shellFiles [][]string // its calls that have a shell read a file
	pastedLine uint       // where unquoted has its first pasted character
}

// parseScript returns an empty script for text that it cannot parse: the real
// shell is the judge of syntax.
func parseScript(text string) (s script) {
	file, err := syntax.NewParser().Parse(strings.NewReader(text), "")
	if err != nil {
		return s
	}
	var functions []string
	syntax.Walk(file, func(node syntax.Node) bool {
		switch n := node.(type) {
		case *syntax.FuncDecl:
			functions = append(functions, n.Name.Value)
		case *syntax.Assign:
			s.movesPath = s.movesPath || n.Name != nil && n.Name.Value == "PATH"
		case *syntax.TestClause:
			s.addProgram("[[") // which not every shell has
		case *syntax.CallExpr:
			s.addCall(n.Args)
		}
		return true
	})
	s.programs = slices.DeleteFunc(s.programs, func(name string) bool { return slices.Contains(functions, name) })
	return s
}

func (s *script) addCall(args []*syntax.Word) {
	var argv []string
	for _, arg := range args {
		for _, part := range arg.Parts {
			if plain, ok := part.(*syntax.Lit); ok {
				s.unquoted += plain.Value + " "
				if _, found := pastedInWord(plain.Value); found && s.pastedLine == 0 {
					s.pastedLine = plain.Pos().Line()
				}
			}
		}
		argv = append(argv, literal(arg.Parts))
	}
	for len(argv) > 0 {
		s.addProgram(argv[0])
		s.movesPath = s.movesPath || slices.Contains([]string{".", "source", "cd", "eval"}, argv[0])
		if readsFile(argv) && !slices.Contains(s.arguments, argv[1]) {
			s.shellFiles = append(s.shellFiles, argv)
		}
		inner := wrapped(argv)
		s.arguments = append(s.arguments, argv[1:len(argv)-len(inner)]...)
		argv = inner
	}
}

func (s *script) addProgram(name string) {
	if name != "" && !slices.Contains(s.programs, name) {
		s.programs = append(s.programs, name)
	}
}

// mayBeAbsent reports whether the script may find a program that we cannot, or
// looks for it first, as in "test -x /x && /x".
func (s script) mayBeAbsent(program string) bool {
	return s.movesPath && !filepath.IsAbs(program) && program != "source" || slices.Contains(s.arguments, program)
}

// literal returns a word's text, or "" if the shell would expand any of it.
func literal(parts []syntax.WordPart) (text string) {
	for _, part := range parts {
		var piece string
		switch p := part.(type) {
		case *syntax.Lit:
			if !strings.ContainsAny(p.Value, `\*?[~`) {
				piece = p.Value
			}
		case *syntax.SglQuoted:
			piece = p.Value
		case *syntax.DblQuoted:
			piece = literal(p.Parts)
		}
		if piece == "" {
			return ""
		}
		text += piece
	}
	return text
}
