package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/regent/regent/internal/sys/text"
)

// printJSON writes value as indented JSON.
func printJSON[T any](w io.Writer, value T) error { return writeJSON(w, value, "  ") }

// printJSONLine writes value as one line of a stream.
func printJSONLine[T any](w io.Writer, value T) error { return writeJSON(w, value, "") }

func writeJSON[T any](w io.Writer, value T, indent string) error {
	encoded, err := encodeJSON(value, indent)
	if err == nil {
		_, err = io.WriteString(w, encoded)
	}
	return err
}

// encodeJSON also escapes the characters that JSON allows in a string but that
// a terminal obeys, such as the one-character form of ESC [.
func encodeJSON[T any](value T, indent string) (string, error) {
	var raw, safe strings.Builder
	encoder := json.NewEncoder(&raw)
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return "", err
	}
	for _, c := range raw.String() {
		if c > '~' && text.Safe(string(c)) != string(c) {
			fmt.Fprintf(&safe, `\u%04x`, c)
		} else {
			safe.WriteRune(c)
		}
	}
	return safe.String(), nil
}
