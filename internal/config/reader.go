package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// maxFaults ends the report on a file that is not a configuration at all.
const maxFaults = 100

// reader turns a tree into typed values and collects what is wrong. Keys are
// paths such as "supervisors[1].id". A faulty value leaves its destination as
// it was, and lists keep a zero entry for it, so indexes match the file.
type reader struct {
	file     string
	origins  map[string]origin // of every key that was given
	faulty   map[string]bool   // keys with a fault at or below them
	faults   Faults
	warnings []Fault
	strict   bool                  // see cannotWork
	asRoot   []rootUse             // the commands that run outside the sandbox
	programs []program             // those that the commands run, and that this box has
	links    map[string]linkLookup // see link
}

func newReader(file string) *reader {
	return &reader{file: file, origins: map[string]origin{}, faulty: map[string]bool{}, links: map[string]linkLookup{}}
}

// A field is a key of a table, and how to read its value.
type field struct {
	name string
	read readFunc
}

type readFunc func(r *reader, key string, v *value)

// complaint is a fault that does not know its place yet.
type complaint struct{ problem, mend string }

// parser converts the text of one scalar.
type parser[T any] func(text string) (T, *complaint)

func (r *reader) given(key string) bool {
	_, ok := r.origins[key]
	return ok || r.faulty[key]
}

// originOf returns where key was written or, if it was not, what encloses it.
func (r *reader) originOf(key string) origin {
	for ; key != ""; key = parentKey(key) {
		if o, ok := r.origins[key]; ok {
			return o
		}
	}
	return origin{source: r.file}
}

func parentKey(key string) string { return key[:max(0, strings.LastIndexAny(key, ".["))] }

func childKey(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}

func itemKey(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }

func (r *reader) fault(key, problem, mend string) {
	r.add(r.originOf(key).fault(key, problem, mend))
	r.markFaulty(key)
}

// markFaulty marks a key as faulty, so that no rule reports what merely follows.
func (r *reader) markFaulty(key string) {
	for ; key != ""; key = parentKey(key) {
		r.faulty[key] = true
	}
}

func (r *reader) add(f Fault) {
	if len(r.faults) < maxFaults {
		r.faults = append(r.faults, f)
	}
}

func (r *reader) warn(key, problem, mend string) {
	r.warnings = append(r.warnings, r.originOf(key).fault(key, problem, mend))
}

// cannotWork reports a command that is sure to fail. That fails regent check,
// but only warns an agent: a box with a broken hook is better than one without
// its agent.
func (r *reader) cannotWork(key, problem, mend string) {
	if r.strict {
		r.fault(key, problem, mend)
	} else {
		r.warn(key, problem, mend)
	}
}

func (r *reader) need(key, mend string) {
	if !r.given(key) {
		r.fault(key, "is missing", mend)
	}
}

// is reports whether v has the wanted shape, and notes a fault if not.
func (r *reader) is(key string, v *value, want shape) bool {
	switch v.shape {
	case want:
		return true
	case shapeNull:
		r.fault(key, "has no value", "give it one, or remove it")
	default:
		problem := "is " + v.shape.String()
		if strings.ContainsFunc(v.text, oddSpace) { // after a colon, it makes a key part of the text
			problem += ", and holds a no-break or other special space"
		}
		r.fault(key, problem, "write "+want.String()+" here")
	}
	return false
}

// canonical is the spelling of a key that the reader knows it by.
func canonical(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// claim notes where a key was written, and refuses it the second time.
func (r *reader) claim(key string, v *value) bool {
	if first, repeated := r.origins[key]; repeated {
		r.add(v.fault(key, fmt.Sprintf("duplicate key, first set on line %d", first.line), "keep one of the two"))
		return false
	}
	r.origins[key] = v.origin
	return true
}

// unknown refuses a key, and counts the one that was probably meant as faulty
// so that it is not reported missing as well.
func (r *reader) unknown(parent string, v *value, known []string) {
	name := canonical(v.name)
	meant, mend := suggestKey(parent, name, known)
	r.add(v.fault(childKey(parent, printable(strings.TrimSpace(v.name))), "unknown key", mend))
	if meant != "" {
		r.markFaulty(childKey(parent, meant))
	}
}

// table reads the fields of an entry of a list.
func (r *reader) table(key string, v *value, fields []field) bool {
	if !r.is(key, v, shapeTable) {
		return false
	}
	for _, child := range v.children {
		name := canonical(child.name)
		i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
		if i < 0 {
			r.unknown(key, child, fieldNames(fields))
		} else if r.claim(childKey(key, name), child) {
			fields[i].read(r, childKey(key, name), child)
		}
	}
	return true
}

func fieldNames(fields []field) []string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return names
}

// verbatim returns a scalar's text if it is the text that the author saw.
func (r *reader) verbatim(key string, v *value) (string, bool) {
	switch {
	case !r.is(key, v, shapeScalar):
	case strings.ContainsRune(v.text, unicode.ReplacementChar):
		r.fault(key, quote(v.text)+" is in an unknown encoding", "save the file as UTF-8")
	case strings.ContainsRune(v.text, 0):
		r.fault(key, quote(v.text)+" holds a NUL character", "remove it")
	default:
		return v.text, true
	}
	return "", false
}

// trimmed drops the blanks, visible or not, that come with pasted text.
func trimmed(text string) string {
	return strings.TrimFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.Is(unicode.Cf, c) })
}

// scalar reads a single value into dst.
func scalar[T any](dst *T, parse parser[T]) readFunc {
	return func(r *reader, key string, v *value) {
		text, ok := r.verbatim(key, v)
		if !ok {
			return
		}
		parsed, wrong := parse(trimmed(text))
		if wrong != nil {
			r.fault(key, wrong.problem, wrong.mend)
			return
		}
		*dst = parsed
	}
}

// list reads at most limit entries into dst. A lone value is a list of one,
// and an empty one a list of none.
func list[T any](dst *[]T, limit int, entry func(dst *T) readFunc) readFunc {
	return func(r *reader, key string, v *value) {
		items := v.children
		switch v.shape {
		case shapeScalar:
			items = splitList(v)
		case shapeTable:
			r.fault(key, "is a table of keys", `write a list: start each entry with "- " in YAML, or with [[`+key+"]] in TOML")
			return
		}
		if len(items) > limit {
			r.fault(key, fmt.Sprintf("has %d entries", len(items)), fmt.Sprintf("list at most %d", limit))
			return
		}
		for i, item := range items {
			var parsed T
			r.origins[itemKey(key, i)] = item.origin
			entry(&parsed)(r, itemKey(key, i), item)
			*dst = append(*dst, parsed)
		}
	}
}

// splitList reads "a, b" as a list, which is how a variable gives one. No
// entry of any list may hold a comma.
func splitList(v *value) []*value {
	if trimmed(v.text) == "" {
		return nil
	}
	var items []*value
	for text := range strings.SplitSeq(v.text, ",") {
		items = append(items, &value{origin: v.origin, shape: shapeScalar, text: text})
	}
	return items
}

// scalars reads a list of single values into dst.
func scalars[T any](dst *[]T, limit int, parse parser[T]) readFunc {
	return list(dst, limit, func(item *T) readFunc { return scalar(item, parse) })
}

// command reads a list as a program with its arguments, and a string as a
// shell command. An empty one is no command.
func command(dst *Command) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeTable {
			r.fault(key, "is a table of keys", `write a list of arguments, or a shell command (in quotes if it holds ": ")`)
			return
		}
		if v.shape != shapeList {
			if script, ok := r.verbatim(key, v); ok && trimmed(script) != "" {
				*dst = Command{shell, "-c", trimmed(script)}
			}
			return
		}
		for i, item := range v.children {
			r.origins[itemKey(key, i)] = item.origin
			argument, ok := r.verbatim(itemKey(key, i), item)
			if ok && i == 0 {
				if argument = trimmed(argument); argument == "" {
					r.fault(key, "the program's name is empty", "put the program first, then its arguments")
				}
			}
			*dst = append(*dst, argument)
		}
	}
}

const shell = "/bin/sh"
