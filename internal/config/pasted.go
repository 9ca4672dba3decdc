package config

import (
	"fmt"
	"strings"
	"unicode"
)

// oddSpace is a space that looks plain and that no format takes for one.
func oddSpace(c rune) bool { return c != ' ' && unicode.Is(unicode.Zs, c) }

// pastedCharacterFaults names what a web page, a terminal or a word processor left in a file
// that does not parse. The parsers stumble over these without saying what they are.
func pastedCharacterFaults(b *builder, content string) (faults Faults) {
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

// invisible names the first character of text that looks like a space or like nothing.
func invisible(text string) (mark string, found bool) {
	for _, c := range text {
		switch {
		case oddSpace(c):
			return fmt.Sprintf("a no-break or other special space (%U)", c), true
		case c == '\r':
			return "a carriage return", true
		case !unicode.IsPrint(c) && c != '\n' && c != '\t':
			return fmt.Sprintf("an invisible character (%U)", c), true
		}
	}
	return "", false
}

// lookalike names the first character of text that typesetting puts in place of
// one that means something to a shell or a program.
func lookalike(text string) (mark string, found bool) {
	const minus, firstFullWidth, lastFullWidth = '\u2212', '\uFF01', '\uFF5E'
	for _, c := range text {
		switch {
		case strings.ContainsRune(curlyQuotes+"‚‹›′″´", c):
			return fmt.Sprintf("a typographic quote (%#U)", c), true
		case c != '-' && unicode.Is(unicode.Pd, c) || c == minus:
			return fmt.Sprintf("a typographic dash (%#U)", c), true
		case c >= firstFullWidth && c <= lastFullWidth:
			return fmt.Sprintf("a full-width character (%#U)", c), true
		}
	}
	return "", false
}

// pastedInWord names a pasted character in text that is not prose.
func pastedInWord(text string) (mark string, found bool) {
	if mark, found = invisible(text); found {
		return mark, true
	}
	return lookalike(text)
}

// pastedInArgument is pastedInWord for an argument. One with spaces may be a
// message, in which typography is suspect only at the start.
func pastedInArgument(text string) (mark string, found bool) {
	if !strings.Contains(text, " ") {
		return pastedInWord(text)
	}
	if mark, found = invisible(text); found {
		return mark, true
	}
	return lookalike(string([]rune(text)[:1]))
}
