package config

import (
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"

	"github.com/regent/regent/internal/sys/trust"
)

// VetForRoot returns why root must not run a command: another user can change a
// program or script that it names. What such a script runs in turn is its
// author's business.
func VetForRoot(argv []string) error {
	for _, file := range codeOf(argv, 0) {
		if !filepath.IsAbs(file) {
			return &trust.Error{Problem: "where " + file + " is depends on the working directory", Mend: "write the full path"}
		}
		matches, _ := filepath.Glob(file) // A name that is no pattern stands only for itself.
		for _, path := range append(matches, file) {
			if err := trust.File(path); err != nil {
				return err
			}
		}
	}
	return nil
}

// maxNesting bounds shells within shells, and interpreters of interpreters.
const maxNesting = 8

// codeOf returns the files that a program and its arguments would execute. A
// word that only the shell can work out is "".
func codeOf(words []string, depth int) (files []string) {
	if depth > maxNesting {
		return nil
	}
	program := true // the next word that is no option is one
	for i, word := range words {
		switch {
		case i == 0 && (word == "[" || word == "test"): // Its operands are no programs.
			return programFiles(word, depth)
		case i == 0 && word == "":
			program = false
		case (program || slices.ContainsFunc(words[:i], launches)) && dropsRoot(words[i:]):
			return append(files, programFiles(word, depth)...) // The rest does not run as root.
		case word == "-c" && i+1 < len(words) && endsInFlock(words[:i]):
			return append(files, codeOfScript(words[i+1], depth+1)...)
		case word == "" || word[0] == '-' || !filepath.IsAbs(word) && strings.Contains(word, "="):
		case program && interprets(word):
			return slices.Concat(files, programFiles(word, depth), scriptsOf(word, words[i+1:], depth))
		case program:
			files = append(files, programFiles(word, depth)...)
			// The words of "timeout 5 prog" and the like can each be the program.
			program = slices.ContainsFunc(words[:i+1], wraps) && (wraps(word) || !installed(word))
		case word != "." && interprets(word) && (filepath.IsAbs(word) && installed(word) || slices.ContainsFunc(words[:i], launches)):
			return slices.Concat(files, programFiles(word, depth), scriptsOf(word, words[i+1:], depth))
		case filepath.IsAbs(word) && installed(word): // a wrapper that we do not know may run it
			files = append(files, programFiles(word, depth)...)
		}
	}
	return files
}

// dropsRoot reports whether a command runs the rest of its words as another user.
func dropsRoot(words []string) bool {
	if len(words) < 3 || !slices.Contains([]string{"runuser -u", "setpriv --reuid"}, filepath.Base(words[0])+" "+words[1]) {
		return false
	}
	account, err := user.Lookup(words[2])
	if err != nil {
		account, err = user.LookupId(words[2])
	}
	return err == nil && account.Uid != "0"
}

// launches reports whether a program runs a command that follows operands of its own.
func launches(program string) bool {
	return slices.Contains(strings.Fields("flock ip nsenter unshare systemd-run systemd-cat"), filepath.Base(program))
}

// endsInFlock reports whether flock is the last program among the words, so that a -c after them is its own.
func endsInFlock(words []string) bool {
	for _, word := range slices.Backward(words) {
		if installed(word) {
			return filepath.Base(word) == "flock"
		}
	}
	return false
}

func wraps(program string) bool {
	return slices.Contains(strings.Fields("exec command env nohup setsid nice ionice chrt taskset timeout stdbuf sudo runuser setpriv"), filepath.Base(program))
}

func interprets(program string) bool {
	return regexp.MustCompile(`^(\.|source|(a|ba|da|k|z)?sh|python|perl|ruby|node|php|lua|tclsh|expect)[\d.]*$`).MatchString(filepath.Base(program))
}

// programFiles returns the program, if there is one, and what its #! line runs.
func programFiles(name string, depth int) []string {
	if !strings.Contains(name, "/") {
		var err error
		if name, err = exec.LookPath(name); err != nil {
			return nil // It is built into the shell, or will not be found.
		}
	}
	head, _ := firstBytes(name, maxFirstLine)
	line, _, _ := strings.Cut(head, "\n")
	if interpreter, isScript := strings.CutPrefix(line, "#!"); isScript {
		return append([]string{name}, codeOf(strings.Fields(interpreter), depth+1)...)
	}
	return []string{name}
}

// scriptsOf returns the files that an interpreter with these arguments would execute.
func scriptsOf(interpreter string, args []string, depth int) (files []string) {
	shell, inline := strings.HasSuffix(interpreter, "sh"), regexp.MustCompile(`^-[^-MI]*[cem]$`)
	if strings.HasPrefix(filepath.Base(interpreter), "php") {
		inline = regexp.MustCompile(`^-r$`)
	}
	for i, arg := range args {
		option := strings.HasPrefix(arg, "-") && !strings.HasPrefix(arg, "--")
		switch {
		case shell && option && strings.Contains(arg, "c") && i+1 < len(args):
			return codeOfScript(args[i+1], depth+1)
		case !shell && inline.MatchString(arg):
			return files // The program is in the configuration itself, or an installed module.
		case strings.HasPrefix(arg, "-"):
		case !shell && i > 0 && slices.Contains([]string{"-I", "-r", "-c"}, args[i-1]): // a library or settings; the script is yet to come
			if filepath.IsAbs(arg) {
				files = append(files, arg)
			}
		case strings.ContainsAny(arg, "/.") || isFile(arg):
			return append(files, arg)
		}
	}
	return files
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func codeOfScript(text string, depth int) (files []string) {
	file, err := syntax.NewParser().Parse(strings.NewReader(text), "")
	if err != nil {
		return codeOf(strings.Fields(text), depth) // The real shell may yet make sense of it.
	}
	syntax.Walk(file, func(node syntax.Node) bool {
		if statement, ok := node.(*syntax.Stmt); ok {
			files = append(files, codeOf(wordsOf(statement), depth)...)
		}
		return true
	})
	return files
}

// wordsOf returns the words of a simple command. A file that a bare interpreter
// gets as its input counts as one.
func wordsOf(statement *syntax.Stmt) (words []string) {
	call, ok := statement.Cmd.(*syntax.CallExpr)
	if !ok {
		return nil
	}
	for _, arg := range call.Args {
		words = append(words, rootReads(arg)...)
	}
	for _, redirect := range statement.Redirs {
		if redirect.Op == syntax.RdrIn && len(words) == 1 && interprets(words[0]) {
			words = append(words, rootReads(redirect.Word)...)
		}
	}
	return words
}

// rootReads returns a word as root's shell reads it, with quotes, backslashes
// and ~ worked out. A pattern stays as it is, and a word that depends on a
// variable or a command is "".
func rootReads(word *syntax.Word) []string {
	fixed := true
	syntax.Walk(word, func(node syntax.Node) bool {
		switch node.(type) {
		case *syntax.ParamExp, *syntax.CmdSubst, *syntax.ProcSubst, *syntax.ArithmExp:
			fixed = false
		}
		return fixed
	})
	if root, err := user.LookupId("0"); fixed && err == nil {
		if fields, err := expand.Fields(&expand.Config{Env: expand.ListEnviron("HOME=" + root.HomeDir)}, word); err == nil {
			return fields
		}
	}
	return []string{literal(word.Parts)}
}
