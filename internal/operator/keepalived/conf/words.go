package conf

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/regent/regent/internal/sys/lazy"
)

// gap matches what a template leaves to be filled in, in the notations of Jinja,
// Go, ERB, Ruby, Terraform and the shell. One that a comment has cut short runs to the end.
const gap = `\{\{.*?(?:\}\}+|$)|\{%.*?(?:%\}|$)|<%.*?(?:%>|$)|[$%]\{[^{}]*\}`

var (
	anyGap = lazy.Regexp(gap)
	// wordOrBrace matches a quoted string, a brace, or a word with the gaps in it.
	wordOrBrace = lazy.Regexp(`"[^"]*"?|(?:` + gap + `|[^\s\pZ\x{85}\v\x{FEFF}\x{200B}"{}])+|[{}]`)
)

// Unfilled tells whether text holds a gap that a template was meant to fill.
func Unfilled(text string) bool { return anyGap().MatchString(text) }

// A piece is a brace, or the statement between two.
type piece struct {
	raw   string
	words []string // none for a brace
}

func splitAtBraces(line string) (pieces []piece) {
	start := 0
	for _, span := range wordOrBrace().FindAllStringIndex(line, -1) {
		word := line[span[0]:span[1]]
		if word == "{" || word == "}" {
			pieces = append(pieces, piece{raw: word})
			continue
		}
		if len(pieces) == 0 || pieces[len(pieces)-1].words == nil {
			pieces, start = append(pieces, piece{}), span[0]
		}
		last := &pieces[len(pieces)-1]
		last.raw, last.words = line[start:span[1]], append(last.words, strings.Trim(word, `"`))
	}
	return pieces
}

// escape matches what follows a backslash.
var escape = lazy.Regexp(`(?s)^(?:x[[:xdigit:]]+|[0-7]{1,3}|c[ -~]|.)`)

// Fields splits text as keepalived splits a script's line, and then the script
// itself: at spaces outside single or double quotes, with backslash escapes
// everywhere. It fails if a quote is not closed.
func Fields(text string) (fields []string, ok bool) {
	var field []byte
	var quote rune
	began := false
	for text != "" {
		c, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		switch text = text[size:]; {
		case c == '\\':
			sequence := escape().FindString(text)
			if sequence == "" {
				return nil, false
			}
			field, text = append(field, unescape(sequence)...), text[len(sequence):]
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote == 0 && isSpace(c):
			if began {
				fields = append(fields, string(field))
			}
			field, began = nil, false
			continue
		default:
			field = append(field, char...)
		}
		began = true
	}
	if began {
		fields = append(fields, string(field))
	}
	return fields, quote == 0
}

func unescape(sequence string) []byte {
	digits, base := sequence, 8
	switch named := strings.Index("abEfnrtv", sequence); {
	case len(sequence) == 1 && named >= 0:
		return []byte{"\a\b\x1b\f\n\r\t\v"[named]}
	case len(sequence) == 2 && sequence[0] == 'c':
		return []byte{sequence[1] & 0x1f}
	case len(sequence) > 1 && sequence[0] == 'x':
		digits, base = sequence[max(1, len(sequence)-2):], 16
	}
	if code, err := strconv.ParseUint(digits, base, 16); err == nil {
		return []byte{byte(code)}
	}
	return []byte(sequence)
}

// quotedOrComment matches a quoted string, or a character that would begin a comment outside one.
var quotedOrComment = lazy.Regexp(`"(?:\\.|[^"])*"|[#!]`)

// Source returns the statement as a file must have it, without its block.
func (s *Statement) Source() string {
	return quotedOrComment().ReplaceAllStringFunc(s.Raw, func(match string) string {
		if len(match) == 1 {
			return `\` + match
		}
		return match
	})
}
