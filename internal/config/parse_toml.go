package config

import (
	"errors"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"
)

// parseTOML uses go-toml's syntax tree, the only part of it that knows lines.
func parseTOML(b *builder, content string) (*value, Faults) {
	root := &value{origin: origin{source: b.source}, shape: shapeTable}
	var parser unstable.Parser
	parser.Reset([]byte(content))
	current := root
	for parser.NextExpression() {
		var faults Faults
		if e := parser.Expression(); e.Kind == unstable.KeyValue {
			faults = tomlAssign(b, current, e, 0)
		} else {
			current, faults = tomlHeader(b, root, e)
		}
		if faults != nil {
			return nil, faults
		}
	}
	err := parser.Error()
	if err == nil {
		return root, nil
	}
	line := b.lineAt(len(content) - 1)
	if syntax, ok := errors.AsType[*unstable.ParserError](err); ok && len(syntax.Highlight) > 0 {
		line = b.lineAt(int(parser.Range(syntax.Highlight).Offset))
	}
	return nil, b.refuse(line, "not valid TOML: "+printable(err.Error()),
		`write key = value, and quote whatever is not a number, true or false: "30s", "yes", "192.0.2.1"`)
}

// tomlPlace follows a dotted key, making tables on the way, and returns the
// table that is to hold its last part.
func tomlPlace(b *builder, table *value, e *unstable.Node) (parent *value, name string, line int, faults Faults) {
	for depth, parts := 0, e.Key(); parts.Next(); depth++ {
		name, line = string(parts.Node().Data), b.lineAt(int(parts.Node().Raw.Offset))
		if parts.IsLast() {
			break
		}
		next := lastChild(table, name)
		if next != nil && next.shape == shapeList && len(next.children) > 0 {
			next = next.children[len(next.children)-1]
		}
		if next == nil || next.shape != shapeTable {
			if next, faults = b.value(shapeTable, "", line, depth); faults != nil {
				return nil, "", 0, faults
			}
			next.name = name
			table.children = append(table.children, next)
		}
		table = next
	}
	return table, name, line, nil
}

// lastChild looks no further back than any valid table is long, which keeps
// the work on a file of many thousand keys linear.
func lastChild(table *value, name string) *value {
	for _, child := range slices.Backward(table.children[max(0, len(table.children)-maxEntries):]) {
		if len(child.name) == len(name) && canonical(child.name) == canonical(name) {
			return child
		}
	}
	return nil
}

// tomlHeader opens a [table] or an entry of a [[list]]. A table that is opened
// twice is in the tree twice, and is refused like any repeated key.
func tomlHeader(b *builder, root *value, e *unstable.Node) (*value, Faults) {
	parent, name, line, faults := tomlPlace(b, root, e)
	if faults != nil {
		return nil, faults
	}
	table, faults := b.value(shapeTable, "", line, 0)
	if faults != nil {
		return nil, faults
	}
	if e.Kind == unstable.ArrayTable {
		list := lastChild(parent, name)
		if list == nil || list.shape != shapeList {
			list = &value{origin: table.origin, shape: shapeList, name: name}
			parent.children = append(parent.children, list)
		}
		parent = list
	}
	table.name = name
	parent.children = append(parent.children, table)
	return table, nil
}

func tomlAssign(b *builder, table *value, e *unstable.Node, depth int) Faults {
	parent, name, line, faults := tomlPlace(b, table, e)
	if faults != nil {
		return faults
	}
	child, faults := tomlValue(b, e.Value(), line, depth+1)
	if faults != nil {
		return faults
	}
	child.name = name
	parent.children = append(parent.children, child)
	return nil
}

func tomlValue(b *builder, n *unstable.Node, line, depth int) (*value, Faults) {
	if n.Raw.Length > 0 {
		line = b.lineAt(int(n.Raw.Offset))
	}
	switch n.Kind {
	case unstable.InlineTable:
		table, faults := b.value(shapeTable, "", line, depth)
		for entries := n.Children(); faults == nil && entries.Next(); {
			faults = tomlAssign(b, table, entries.Node(), depth)
		}
		return table, faults
	case unstable.Array:
		list, faults := b.value(shapeList, "", line, depth)
		for items := n.Children(); faults == nil && items.Next(); {
			var item *value
			item, faults = tomlValue(b, items.Node(), line, depth+1)
			list.children = append(list.children, item)
		}
		return list, faults
	default:
		return b.value(shapeScalar, string(n.Data), line, depth)
	}
}
