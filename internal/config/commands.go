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
	if len(c) >= 3 && isShell(c[0]) && c[1] == "-c" && installed(c[0]) {
		r.inspectScript(key, c[0], c[2])
		return
	}
	if mark, found := pastedInWord(c[0]); found && !installed(c[0]) {
		r.cannotWork(key, fmt.Sprintf("there is no program %s: its name holds %s", quote(c[0]), mark), retype)
		return
	}
	for _, argument := range c[1:] {
		if mark, found := pastedInArgument(argument); found {
			r.warn(key, fmt.Sprintf("the argument %s holds %s", quote(argument), mark), retype)
		}
	}
	r.inspectProgram(key, c[0], inList)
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
	if mark, found := invisible(text); found {
		r.warn(key, "the command holds "+mark, retype)
	} else if mark, found := pastedInWord(s.unquoted); found {
		r.warn(key, "the command holds "+mark+", which the shell takes for a letter", retype)
	}
	for _, name := range s.programs {
		if s.mayBeAbsent(name) || !strings.Contains(name, "/") && builtin(shell, name) {
			continue
		}
		r.inspectProgram(key, name, inScript)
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
		case *syntax.CallExpr:
			s.addCall(n.Args)
		}
		return true
	})
	s.programs = slices.DeleteFunc(s.programs, func(name string) bool { return slices.Contains(functions, name) })
	return s
}

func (s *script) addCall(args []*syntax.Word) {
	runsIt := true // the word is a program, or follows one that runs its first argument
	for _, arg := range args {
		for _, part := range arg.Parts {
			if plain, ok := part.(*syntax.Lit); ok {
				s.unquoted += plain.Value + " "
			}
		}
		word := literal(arg.Parts)
		switch {
		case !runsIt || word == "" || word[0] == '-' || strings.Contains(word, "="):
			runsIt = false
			s.arguments = append(s.arguments, word)
			continue
		case !slices.Contains(s.programs, word):
			s.programs = append(s.programs, word)
		}
		s.movesPath = s.movesPath || slices.Contains([]string{".", "source", "cd", "eval"}, word)
		runsIt = slices.Contains([]string{"exec", "nohup", "setsid", "nice", "env"}, word)
	}
}

// mayBeAbsent reports whether the script may find a program that we cannot, or
// looks for it first, as in "test -x /x && /x".
func (s script) mayBeAbsent(program string) bool {
	return s.movesPath && !filepath.IsAbs(program) || slices.Contains(s.arguments, program)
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
