package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/regent/regent/internal/config/textfile"
)

const (
	// maxKeys bounds the work spent on a forged packet, which is tried against
	// every key. A rotation needs two.
	maxKeys = 8
	// maxFileSize leaves ample room for comments beside maxKeys keys.
	maxFileSize = 64 << 10
)

// Error says why a key file was refused. It never quotes the file's content.
type Error struct {
	Path    string
	Line    int // 0 if the file as a whole is at fault
	Problem string
	Mend    string
	cause   error
}

// Where returns the path, with the line if there is one.
func (e *Error) Where() string {
	if e.Line == 0 {
		return e.Path
	}
	return fmt.Sprintf("%s:%d", e.Path, e.Line)
}

func (e *Error) Error() string { return e.Where() + ": " + e.Problem + "; " + e.Mend }

// Unwrap returns the system's error, if there was one.
func (e *Error) Unwrap() error { return e.cause }

// readFile parses each line of a key file that is not blank or a comment.
func readFile[K Key | NodeKey](path string, parse func(line string) (K, *Error)) ([]K, error) {
	content, info, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, unreadable(path, err)
	}
	if err := checkPrivate(path, info); err != nil {
		return nil, err
	}
	var found []K
	for i, line := range strings.Split(content, "\n") {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		key, fault := parse(line)
		if fault != nil {
			fault.Path, fault.Line = path, i+1
			return nil, fault
		}
		found = append(found, key)
	}
	switch {
	case len(found) == 0:
		return nil, &Error{Path: path, Problem: "the file holds no key", Mend: "copy it again from a supervisor"}
	case len(found) > maxKeys:
		problem := fmt.Sprintf("the file holds %d keys, and the limit is %d", len(found), maxKeys)
		return nil, &Error{Path: path, Problem: problem, Mend: "remove the retired ones"}
	}
	return found, nil
}

func unreadable(path string, err error) *Error {
	e := &Error{Path: path, Problem: textfile.Cause(err), Mend: "copy it again from a supervisor", cause: err}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		e.Mend = "copy it from a supervisor that has it; `regent init` makes a new cluster's"
	case errors.Is(err, fs.ErrPermission):
		e.Mend = "run commands that read it as root, and give it to the agent's user: " + OwnerCommand(path)
	}
	return e
}

// checkPrivate refuses a file that strangers can read or replace.
func checkPrivate(path string, info fs.FileInfo) error {
	mode := info.Mode().Perm()
	stat, known := info.Sys().(*syscall.Stat_t)
	ownGroup := known && int(stat.Gid) == os.Getegid()
	var problem string
	switch {
	case mode&0o004 != 0:
		problem = "others can read it"
	case mode&0o022 != 0:
		problem = "others can write to it"
	case mode&0o040 != 0 && !ownGroup:
		problem = "a group other than the agent's own can read it"
	default:
		return nil
	}
	return &Error{Path: path, Problem: fmt.Sprintf("%s (mode %04o)", problem, mode), Mend: "chmod 600 " + textfile.ShellPath(path)}
}
