// Package conf reads the syntax of keepalived.conf(5) into a tree of statements.
// It knows which keywords open a block, and nothing of what any of them means.
//
// A line passes three stages, as it does in keepalived 2.2: source.go removes
// comments and follows includes, expand.go applies conditions, definitions and
// sequences, and tree.go splits what is left at its braces. Where keepalived
// would lose its place, as after a missing brace, this package reads on and
// notes the difference.
package conf

import (
	"fmt"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

// The limits. A few lines can ask for millions of statements or files.
const (
	// MaxBytes bounds a file together with all that it includes.
	MaxBytes = 4 << 20
	// MaxLine bounds a line after expansion. keepalived itself reads 1,024 bytes of one.
	MaxLine = 16 << 10
	// MaxIncludeDepth bounds includes within includes.
	MaxIncludeDepth = 16
	// MaxDepth bounds blocks within blocks, and definitions within definitions.
	MaxDepth = 32
	// MaxStatements bounds the statements after expansion.
	MaxStatements = 100_000

	// maxWork bounds the bytes that pass through expansion.
	maxWork = 2 * MaxBytes
	// maxLookups bounds the names that includes make us look at.
	maxLookups = 20_000
)

// A Statement is a keyword with its arguments, or an entry of a list.
type Statement struct {
	// Setting says where it stands. Its text is fit to show: it holds no password.
	report.Setting
	// Raw is its text after expansion, without braces.
	Raw string
	// Words is Raw split at spaces outside double quotes. There is at least one.
	Words []string
	// Block is what stands between its braces, if it HasBlock.
	Block    []*Statement
	HasBlock bool
}

// Keyword returns the first word.
func (s *Statement) Keyword() string { return s.Words[0] }

// Word returns the i-th word, or "" if there are fewer.
func (s *Statement) Word(i int) string {
	if i < len(s.Words) {
		return s.Words[i]
	}
	return ""
}

// Walk visits the statement and all that is within it.
func (s *Statement) Walk(visit func(*Statement)) {
	visit(s)
	for _, inner := range s.Block {
		inner.Walk(visit)
	}
}

// A File is a configuration as one box reads it.
type File struct {
	Statements []*Statement
	// Remarks are the fates of what is no statement, such as an include, and of flaws in the syntax.
	Remarks []report.Entry
	// Skipped are the lines whose conditions are for other boxes.
	Skipped []report.Setting
	// IDs are the boxes that its conditions name, in the order of their first use.
	IDs []string
}

// Error is the reason why a file is refused.
type Error struct {
	At      report.Setting
	Problem string
}

func (e *Error) Error() string {
	if e.At.Line == 0 {
		return e.At.File + ": " + e.Problem
	}
	return e.At.Where() + ": " + e.Problem
}

func refuse(at report.Setting, format string, args ...any) error {
	return &Error{at, fmt.Sprintf(format, args...)}
}

// Read reads the file at path as `keepalived --config-id id` would.
func Read(path, id string) (*File, error) { return read(path, id, Dir) }

func read(path, id, home string) (*File, error) {
	r := &reader{id: id, main: path, home: home, definitions: map[string]string{"_INSTANCE": id, "_HASH": "#", "_BANG": "!"}}
	if err := r.readFile(report.Setting{File: path}, path); err != nil {
		return nil, err
	}
	r.tree.finish()
	return &r.tree.File, nil
}

// reader is the state of one Read.
type reader struct {
	id, main    string
	home        string   // where this machine's keepalived keeps its files
	reading     []source // the includes that are open, the innermost last
	definitions map[string]string
	tree        tree

	bytes, work, lookups int
}

// maxShown is how much of a statement the report quotes.
const maxShown = 200

// secret finds a password, also behind a misspelt keyword or in a definition.
var secret = lazy.Regexp(`(?is)((?:^|[\s$])\w*(?:pass|pwd|secret|auth_p)\w*[\s=]+)\S.*`)

// shown returns a setting that quotes the text.
func shown(at report.Setting, text string) report.Setting {
	if len(text) > maxShown {
		text = strings.ToValidUTF8(text[:maxShown], "") + "..."
	}
	at.Text = secret().ReplaceAllString(strings.Join(strings.Fields(text), " "), "$1(hidden)")
	return at
}
