package text_test

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/sys/text"
)

func TestSafe(t *testing.T) {
	for in, want := range map[string]string{
		"":                         "",
		`CHG-12 "core" C:\notes`:   `CHG-12 "core" C:\notes`,
		"Wartung für 東京 \ufffd":    "Wartung für 東京 \ufffd",
		"one\r\ntwo\tthree":        `one\r\ntwo\tthree`,
		"\x1b[2J\x00\x7f":          `\x1b[2J\x00\x7f`,
		"\u009b31m \u202e \u2028.": `\u009b31m \u202e \u2028.`,
		"caf\xe9":                  `caf\xe9`,
	} {
		if got := text.Safe(in); got != want {
			t.Errorf("Safe(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestSafeIsInertAndIdempotent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		in := rapid.String().Draw(t, "text") + string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes"))
		got := text.Safe(in)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Fatalf("Safe(%q) = %q, which is not plain text", in, got)
		}
		if again := text.Safe(got); again != got {
			t.Fatalf("a second pass changed %q to %q", got, again)
		}
	})
}
