package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

const (
	// maxName is the longest label of a host name. Names travel in heartbeats.
	maxName = 63
	// maxInterfaceName is the kernel's limit for an altname.
	maxInterfaceName = 127
	// maxUnitName is systemd's limit.
	maxUnitName = 255
	// maxSocketPath is what fits a sockaddr_un beside the closing NUL.
	maxSocketPath = 107
)

// word refuses text that is empty, too long, or holds a character that is
// invisible or that fits rejects.
func word(text string, limit int, fits func(rune) bool, mend string) (string, *complaint) {
	if text == "" {
		return "", &complaint{"is empty", "give it a value, or remove it"}
	}
	if len(text) > limit {
		return "", &complaint{fmt.Sprintf("%s is %d bytes long", quote(text), len(text)), fmt.Sprintf("shorten it to %d", limit)}
	}
	for _, c := range text {
		if !unicode.IsPrint(c) || !fits(c) {
			return "", &complaint{fmt.Sprintf("%s holds the character %q", quote(text), c), mend}
		}
	}
	return text, nil
}

// curlyQuotes are the quotes of word processors, which no format strips.
const curlyQuotes = "“”„‘’«»"

func notCurlyQuote(c rune) bool { return !strings.ContainsRune(curlyQuotes, c) }

func asciiOr(others string) func(rune) bool {
	return func(c rune) bool {
		return c < unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c) || strings.ContainsRune(others, c))
	}
}

// label parses the name of a cluster, a group or a check.
func label(text string) (string, *complaint) {
	return word(text, maxName, notCurlyQuote, "remove it")
}

// boxName parses the name of a supervisor, a witness or a managed node.
func boxName(text string) (string, *complaint) {
	return word(text, maxName, asciiOr("._-"), "use letters, digits, dots, hyphens and underscores, as in a host name")
}

func interfaceName(text string) (string, *complaint) {
	fits := func(c rune) bool { return notCurlyQuote(c) && !strings.ContainsRune(" /:,", c) }
	return word(text, maxInterfaceName, fits, "name one interface per entry, as `ip link` shows it before any @")
}

// unitName parses a systemd unit, which is a service unless it says otherwise.
func unitName(text string) (string, *complaint) {
	name, wrong := word(text, maxUnitName, asciiOr(`:-_.\@`), "name one unit per entry, as `systemctl list-units` shows it")
	types := []string{".service", ".socket", ".target", ".timer", ".mount", ".automount", ".path", ".swap", ".slice", ".scope", ".device"}
	if wrong == nil && !slices.Contains(types, filepath.Ext(name)) {
		name += ".service"
	}
	return name, wrong
}

// path reads a file's path and makes it absolute. A relative one starts at the
// configuration file if it was written there, else at the working directory.
func path(dst *string) readFunc {
	return func(r *reader, key string, v *value) {
		scalar(dst, func(text string) (string, *complaint) {
			const maxPath = 4095 // PATH_MAX without the closing NUL
			if _, wrong := word(text, maxPath, notCurlyQuote, "remove it"); wrong != nil {
				return "", wrong
			}
			if text[0] == '~' || text[0] == '$' {
				return "", &complaint{quote(text) + " would not be expanded", "write the full path"}
			}
			if !filepath.IsAbs(text) && v.source == r.file {
				text = filepath.Join(filepath.Dir(r.file), text)
			}
			absolute, err := filepath.Abs(text)
			if err != nil {
				return "", &complaint{err.Error(), "write the full path"}
			}
			return absolute, nil
		})(r, key, v)
	}
}

// optionalPath is path for a setting that an empty string turns off.
func optionalPath(dst *string) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape != shapeScalar || trimmed(v.text) != "" {
			path(dst)(r, key, v)
		}
	}
}
