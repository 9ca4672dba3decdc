package fence

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config/textfile"
)

// maxFileSize leaves room for a cloud's longest token.
const maxFileSize = 16 << 10

// Param is a line of a params file.
type Param struct {
	Name, Value string
	Line        int
}

// FileError says why a params file was refused. It never quotes the file.
type FileError struct {
	Path          string
	Line          int // 0 if the file as a whole is at fault
	Problem, Mend string
}

// Where returns the path, with the line if there is one.
func (e *FileError) Where() string {
	if e.Line == 0 {
		return e.Path
	}
	return fmt.Sprintf("%s:%d", e.Path, e.Line)
}

func (e *FileError) Error() string { return e.Where() + ": " + e.Problem + "; " + e.Mend }

// ReadParams reads a file of NAME=VALUE or NAME: VALUE lines. An empty path
// gives no parameters. Its error is a *[FileError].
func ReadParams(path string) ([]Param, error) {
	if path == "" {
		return nil, nil
	}
	content, _, err := textfile.Read(path, maxFileSize)
	if err != nil {
		mend := "write it with a NAME=VALUE line for each secret, on every supervisor"
		if errors.Is(err, fs.ErrPermission) {
			mend = "give it to the agent's user: " + keys.OwnerCommand(path)
		}
		return nil, &FileError{Path: path, Problem: textfile.Cause(err), Mend: mend}
	}
	params, wrong := parseParams(content)
	if wrong != nil {
		wrong.Path = path
		return nil, wrong
	}
	return params, nil
}

func parseParams(content string) (params []Param, wrong *FileError) {
	assignment := regexp.MustCompile(`^([A-Za-z][\w-]*)[\s\p{Zs}]*(?:=|:[\s\p{Zs}])(.*)$`)
	for i, line := range strings.Split(content, "\n") {
		if line = trim(line); line == "" || line[0] == '#' || line == "---" {
			continue
		}
		parts := assignment.FindStringSubmatch(line)
		if parts == nil {
			return nil, &FileError{Line: i + 1, Problem: "the line is not NAME=VALUE", Mend: "write it as in password=VALUE, or start it with #"}
		}
		p := Param{Name: parts[1], Value: unquote(trim(parts[2])), Line: i + 1}
		problem, mend := Refusal(p.Name, p.Value)
		if first := slices.IndexFunc(params, func(q Param) bool { return SameParam(q.Name, p.Name) }); first >= 0 {
			problem, mend = fmt.Sprintf("duplicate parameter, first set on line %d", params[first].Line), "keep one of the two"
		} else if value := []rune(trim(parts[2])); len(value) > 1 && strings.ContainsRune("“„‘«", value[0]) && strings.ContainsRune("”“’»", value[len(value)-1]) {
			problem, mend = "the value is in typographic quotes", "remove them; if they belong to it, put plain quotes around them"
		}
		if problem != "" {
			return nil, &FileError{Line: p.Line, Problem: problem, Mend: mend}
		}
		params = append(params, p)
	}
	if params == nil {
		return nil, &FileError{Problem: "the file holds no parameter", Mend: "write a NAME=VALUE line for each secret"}
	}
	return params, nil
}

// trim drops the blanks, visible or not, that come with pasted text.
func trim(s string) string {
	return strings.TrimFunc(s, func(c rune) bool { return unicode.IsSpace(c) || unicode.Is(unicode.Cf, c) })
}

// unquote drops one pair of quotes. There are no escapes.
func unquote(value string) string {
	if last := len(value) - 1; last > 0 && value[0] == value[last] && (value[0] == '"' || value[0] == '\'') {
		return value[1:last]
	}
	return value
}

// Refusal says why a parameter cannot be passed to an agent, without quoting
// its value. The problem is empty if it can.
func Refusal(name, value string) (problem, mend string) {
	switch {
	case strings.EqualFold(name, "action"):
		return "regent chooses the action itself, and always switches off", "remove it"
	case value == Hidden:
		return "the value is the placeholder that `regent check --json` prints for a secret", "put the real one into the params_file"
	case strings.ContainsRune(value, unicode.ReplacementChar):
		return "the value is in an unknown encoding", "save the file as UTF-8"
	case strings.ContainsFunc(value, func(c rune) bool { return unicode.IsControl(c) && c != '\t' }):
		return "the value holds a line break or a control character", "write it on one line: an agent reads one parameter from each"
	}
	return "", ""
}

// SameParam reports whether an agent takes two names for one.
func SameParam(a, b string) bool {
	return strings.ReplaceAll(a, "-", "_") == strings.ReplaceAll(b, "-", "_")
}
