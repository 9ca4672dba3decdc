package config

import (
	"strings"
	"unicode"
)

// oddSpace is a space that looks plain and that no format takes for one.
func oddSpace(c rune) bool { return c != ' ' && unicode.Is(unicode.Zs, c) }

// pasteMarks names what a web page, a terminal or a word processor left in a file
// that does not parse. The parsers stumble over these without saying what they are.
func pasteMarks(b *builder, content string) (faults Faults) {
	for i, line := range strings.Split(content, "\n") {
		line, _, _ = strings.Cut(line, "#")
		switch {
		case len(faults) >= maxFaults:
			return faults
		case strings.HasPrefix(line, "```"):
			faults = append(faults, b.refuse(i+1, "the line is a Markdown code fence", "remove it")...)
		case strings.ContainsFunc(line, oddSpace):
			faults = append(faults, b.refuse(i+1, "the line holds a no-break or other special space", "type it again with plain spaces")...)
		case strings.ContainsRune(line, '\x1b'):
			faults = append(faults, b.refuse(i+1, "the line holds a terminal's escape code", "remove it")...)
		case strings.ContainsAny(line, curlyQuotes):
			faults = append(faults, b.refuse(i+1, "the line holds a typographic quote", "type it again as a plain one")...)
		}
	}
	return faults
}
