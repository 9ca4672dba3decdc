package config

import (
	"fmt"
	"path/filepath"
	"sort"
	"strings"
)

const (
	// maxFileSize is twice that of a file with the most virtual addresses.
	maxFileSize = 1 << 20
	// maxValues and maxDepth bound the tree after aliases are expanded. A file
	// at every other limit has some 25,000 values, five levels deep.
	maxValues = 50_000
	maxDepth  = 16
)

// origin is where a value was written: a file and line, a variable or a flag.
type origin struct {
	source string
	line   int
}

func (o origin) fault(key, problem, mend string) Fault {
	return Fault{File: o.source, Line: o.line, Key: key, Problem: problem, Mend: mend}
}

type shape int

const (
	shapeNull shape = iota
	shapeScalar
	shapeList
	shapeTable
)

func (s shape) String() string {
	return [...]string{"nothing", "a single value", "a list", "a table of keys"}[s]
}

// value is a node of a parsed file, alike for all formats. It keeps what the
// usual decoders lose: lines, repeated keys, empty entries, and each scalar as
// it was spelled, so that a node named "no" or "010" stays that.
type value struct {
	origin
	shape    shape
	name     string   // its key, if its parent is a table
	text     string   // of a scalar
	children []*value // of a list or a table
}

// builder makes the values of one source and holds it to the limits.
type builder struct {
	source      string
	values      int
	bytes       int
	lineOffsets []int // where each line but the first starts
}

func newBuilder(source, content string) *builder {
	b := &builder{source: source}
	for i := range len(content) {
		if content[i] == '\n' {
			b.lineOffsets = append(b.lineOffsets, i+1)
		}
	}
	return b
}

// lineAt returns the line of the byte at offset.
func (b *builder) lineAt(offset int) int { return sort.SearchInts(b.lineOffsets, offset+1) + 1 }

func (b *builder) refuse(line int, problem, mend string) Faults {
	return Faults{origin{b.source, line}.fault("", problem, mend)}
}

func (b *builder) value(s shape, text string, line, depth int) (*value, Faults) {
	b.values++
	b.bytes += len(text)
	if b.values > maxValues || b.bytes > maxFileSize || depth > maxDepth {
		return nil, b.refuse(line, "the file nests too deeply or expands to too many values",
			fmt.Sprintf("write the settings out without aliases, and keep lists to their limits, such as %d virtual addresses", maxAddresses))
	}
	return &value{origin: origin{b.source, line}, shape: s, text: text}, nil
}

// parse reads content in the format that the path's extension names.
func parse(path, content string) (*value, Faults) {
	b := newBuilder(path, content)
	var format func(*builder, string) (*value, Faults)
	switch strings.ToLower(filepath.Ext(path)) {
	case ".yaml", ".yml":
		format = parseYAML
	case ".toml":
		format = parseTOML
	case ".json":
		format = parseJSON
	default:
		return nil, b.refuse(0, "the file's name does not say its format", "end it in .yaml, .toml or .json")
	}
	root, faults := format(b, content)
	switch {
	case faults != nil:
		return nil, append(pastedCharacterFaults(b, content), faults...)
	case root == nil || root.shape == shapeNull || root.shape == shapeTable && len(root.children) == 0:
		return nil, b.refuse(0, "the file holds no settings", "remove it and write one with `regent init`")
	case root.shape != shapeTable:
		return nil, b.refuse(root.line, "the file holds "+root.shape.String()+", not settings",
			"write keys with values, starting with cluster")
	}
	return root, nil
}
