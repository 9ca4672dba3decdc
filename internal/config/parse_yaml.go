package config

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

func parseYAML(b *builder, content string) (*value, Faults) {
	lines := strings.Split(content, "\n")
	for i, line := range lines {
		// YAML trips over a tab even where nothing but a comment follows it.
		if rest := strings.TrimLeft(line, " \t"); strings.HasPrefix(line, "\t") && (rest == "" || rest[0] == '#') {
			lines[i] = rest
		}
	}
	decoder := yaml.NewDecoder(strings.NewReader(strings.Join(lines, "\n")))
	var root *value
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, yamlSyntax(b, lines, err)
		}
		v, faults := yamlValue(b, document.Content[0], 0)
		switch {
		case faults != nil:
			return nil, faults
		case v.shape == shapeNull: // a stray "---"
		case root != nil:
			return nil, b.refuse(document.Line, "a second YAML document starts here", `remove the "---" and merge the two`)
		default:
			root = v
		}
	}
}

// yamlSyntax explains a parse error, by tabs if there are any: the parser
// stops at the first and does not call it a tab.
func yamlSyntax(b *builder, lines []string, err error) Faults {
	var tabs Faults
	for i, line := range lines {
		indent := line[:len(line)-len(strings.TrimLeft(line, " \t-"))]
		if strings.Contains(indent, "\t") && len(tabs) < maxFaults {
			tabs = append(tabs, b.refuse(i+1, "the line is indented with a tab, which YAML forbids", "indent with spaces")...)
		}
	}
	problem, line := strings.TrimPrefix(err.Error(), "yaml: "), 0
	if m := regexp.MustCompile(`^line (\d+): (.*)`).FindStringSubmatch(problem); m != nil {
		line, _ = strconv.Atoi(m[1]) // the parser printed it
		problem = m[2]
	} else if !strings.Contains(problem, "anchor") && !strings.Contains(problem, "control character") {
		line = 1 // Of errors that have a place, the parser leaves out this one.
	}
	if tabs != nil && (strings.Contains(problem, "tab") || strings.Contains(problem, "cannot start any token")) {
		return tabs
	}
	return append(tabs, b.refuse(line, "not valid YAML: "+printable(problem),
		"check indentation, brackets and quotes from this line on, and quote any value that holds \": \" or starts with a symbol")...)
}

func yamlValue(b *builder, n *yaml.Node, depth int) (*value, Faults) {
	line := n.Line
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if n.Style&yaml.TaggedStyle != 0 && !slices.Contains([]string{"!!str", "!!int", "!!bool", "!!seq", "!!map"}, n.Tag) {
		return nil, b.refuse(line, "YAML reads "+quote(n.Tag)+" as a tag", "remove it, or quote the whole value")
	}
	switch {
	case n.Kind == yaml.MappingNode:
		return yamlTable(b, n, line, depth)
	case n.Kind == yaml.SequenceNode:
		return yamlList(b, n, line, depth)
	case n.Tag == "!!null":
		return b.value(shapeNull, "", line, depth)
	}
	return b.value(shapeScalar, n.Value, line, depth)
}

func yamlList(b *builder, n *yaml.Node, line, depth int) (*value, Faults) {
	list, faults := b.value(shapeList, "", line, depth)
	if faults != nil {
		return nil, faults
	}
	for _, item := range n.Content {
		child, faults := yamlValue(b, item, depth+1)
		if faults != nil {
			return nil, faults
		}
		list.children = append(list.children, child)
	}
	return list, nil
}

func yamlTable(b *builder, n *yaml.Node, line, depth int) (*value, Faults) {
	table, faults := b.value(shapeTable, "", line, depth)
	if faults != nil {
		return nil, faults
	}
	var merged []*value
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0]
		if key.Kind != yaml.ScalarNode {
			return nil, b.refuse(key.Line, "a key must be a plain word", "fill in any {{ template }}, and quote a value that starts with a bracket")
		}
		// Indented like this, the key would silently belong to another table.
		if key.Style == 0 && strings.IndexFunc(key.Value, oddSpace) == 0 {
			return nil, b.refuse(key.Line, "the indentation is not what it seems", "indent with plain spaces")
		}
		child, faults := yamlValue(b, pair[1], depth+1)
		if faults != nil {
			return nil, faults
		}
		child.name, child.line = key.Value, key.Line
		b.bytes += len(key.Value)
		switch {
		case key.Tag != "!!merge":
			table.children = append(table.children, child)
		case child.shape == shapeList:
			merged = append(merged, child.children...)
		default:
			merged = append(merged, child)
		}
	}
	return table, yamlMerge(b, table, merged)
}

// yamlMerge applies "<<": the table's own keys win, then the earlier source's.
func yamlMerge(b *builder, table *value, sources []*value) Faults {
	has := map[string]bool{}
	for _, child := range table.children {
		has[canonical(child.name)] = true
	}
	for _, source := range sources {
		if source.shape != shapeTable {
			return b.refuse(source.line, `"<<" merges tables only`, "point it at the anchor of one")
		}
		for _, child := range source.children {
			if name := canonical(child.name); !has[name] {
				has[name] = true
				table.children = append(table.children, child)
			}
		}
	}
	return nil
}
