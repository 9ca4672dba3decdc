package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	// maxFirstLine is how much of a script the kernel reads to find its interpreter.
	maxFirstLine = 256
	// maxScript is how much of a shell script is searched for pasted characters.
	maxScript = 64 << 10
)

// invocation is how a program is started: by the agent itself, or by a shell.
type invocation int

const (
	inList invocation = iota
	inScript
)

// A program is an executable file that the setting under key runs.
type program struct{ key, path string }

// inspectProgram warns of a program that could not be started now. That is no
// fault of the file: the program can be mended while the agent runs.
func (r *reader) inspectProgram(key, name string, how invocation) {
	path, err := exec.LookPath(name)
	switch {
	case strings.Contains(name, "/") && !filepath.IsAbs(name) && name[0] != '~' && name[0] != '$':
		r.warn(key, quote(name)+" is looked for in the agent's working directory, which is / under systemd", "write the full path")
	case errors.Is(err, fs.ErrPermission) && r.runsAsRoot(key) && os.Geteuid() != 0: // only root can tell
	case errors.Is(err, fs.ErrPermission):
		r.warn(key, quote(name)+" is not executable", "run chmod +x on it")
	case err != nil && how == inList:
		r.warn(key, "this box has no executable "+quote(name), "install it, or correct the path; in a list each argument is an entry of its own")
	case err != nil:
		r.warn(key, "this box has no executable "+quote(name), "install it, or correct the name")
	default:
		r.programs = append(r.programs, program{key, path})
		if wrong := scriptComplaint(path, how); wrong != nil {
			r.warn(key, printable(path)+" "+wrong.problem, wrong.mend)
		}
	}
}

// scriptComplaint says why the script at path would not run, or returns nil.
func scriptComplaint(path string, how invocation) *complaint {
	head, readable := firstBytes(path, maxFirstLine)
	line, _, _ := strings.Cut(head, "\n")
	switch {
	case !readable || strings.HasPrefix(head, "\x7fELF"):
		return nil
	case strings.HasPrefix(line, "\uFEFF"), strings.HasPrefix(line, "\xff\xfe"), strings.HasPrefix(line, "\xfe\xff"):
		return &complaint{"starts with a byte-order mark, which hides its #! line", "save it as UTF-8 without one"}
	case strings.HasSuffix(line, "\r"):
		return &complaint{"has Windows line endings (CRLF)", "convert it with dos2unix"}
	case strings.HasPrefix(line, "#!"):
		return interpreterComplaint(path, line[2:])
	case how == inList: // a shell would run such a file itself
		return &complaint{"has no #! line", "start it with one, such as #!/bin/sh"}
	}
	return shellFileComplaint(shell, path)
}

func interpreterComplaint(path, line string) *complaint {
	words := strings.FieldsFunc(line, func(c rune) bool { return c == ' ' || c == '\t' })
	if len(words) == 0 {
		return &complaint{"names no interpreter in its #! line", "write one, as in #!/bin/sh"}
	}
	interpreter := words[0]
	found := filepath.IsAbs(interpreter) && installed(interpreter)
	if found && filepath.Base(interpreter) == "env" && len(words) == 2 && words[1][0] != '-' {
		interpreter, found = words[1], installed(words[1])
	}
	if !found {
		return &complaint{"needs the interpreter " + quote(interpreter) + ", which this box lacks", "install it, or correct the #! line"}
	}
	if !isShell(interpreter) {
		return nil
	}
	return shellFileComplaint(interpreter, path)
}

// inspectShellFile warns of a script that a shell is told to read, and could not run.
func (r *reader) inspectShellFile(key, interpreter, path string) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		r.warn(key, "this box has no script "+quote(path), "install it, or correct the path")
	} else if wrong := shellFileComplaint(interpreter, path); wrong != nil {
		r.warn(key, printable(path)+" "+wrong.problem, wrong.mend)
	}
}

func shellFileComplaint(interpreter, path string) *complaint {
	content, readable := firstBytes(path, maxScript)
	if !readable || !installed(interpreter) {
		return nil
	}
	if strings.Contains(content, "\r\n") {
		return &complaint{"has Windows line endings (CRLF)", "convert it with dos2unix"}
	}
	s := parseScript(content)
	if mark, found := pastedInWord(s.unquoted); found {
		return &complaint{fmt.Sprintf("holds %s outside quotes, from line %d on", mark, s.pastedLine), retype}
	}
	args := []string{"-n", path}
	if filepath.Base(interpreter) == "bash" {
		args = append([]string{"-O", "extglob"}, args...) // which a script may turn on as it runs
	}
	if fault := askShell(interpreter, args...); fault != "" {
		return &complaint{"has a syntax error: " + strings.TrimPrefix(fault, path+": "), "correct it, and try it with " + interpreter + " -n"}
	}
	return nil
}

func firstBytes(path string, limit int64) (head string, readable bool) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return "", false // opening a pipe would block
	}
	f, err := os.Open(path)
	if err != nil {
		return "", false
	}
	content, err := io.ReadAll(io.LimitReader(f, limit))
	return string(content), errors.Join(err, f.Close()) == nil
}
