package fence

import (
	"regexp"
	"strings"
	"unicode"
)

const (
	// Hidden stands in for a secret wherever one would be shown.
	Hidden = "(hidden)"
	// shortestSecret keeps a setting such as lanplus=1 in the params file from
	// hiding every 1 in a message. A password is hidden at any length.
	shortestSecret = 4
)

// IsSecret tells by its name whether a parameter holds a secret, as opposed to
// naming the file or the script that has one.
func IsSecret(name string) bool {
	name = strings.ToLower(name)
	return regexp.MustCompile(`pass|pwd|secret|token|key|community|credential|(^|[_-])kg$`).MatchString(name) &&
		!regexp.MustCompile(`(script|file|path)$`).MatchString(name)
}

// secretValues returns the values that no message may show.
func secretValues(inline map[string]string, fromFile []Param) (values []string) {
	for name, value := range inline {
		if IsSecret(name) {
			values = append(values, value)
		}
	}
	for _, p := range fromFile {
		if IsSecret(p.Name) || len(p.Value) >= shortestSecret {
			values = append(values, p.Value)
		}
	}
	return values
}

// hide replaces each secret in an agent's output.
func hide(output string, secrets []string) string {
	var patterns []string
	for _, secret := range secrets {
		// Agents strip blanks and quotes before they use a value.
		for _, form := range []string{secret, strings.Trim(secret, " \t\"")} {
			if form != "" {
				patterns = append(patterns, spellings(form))
			}
		}
	}
	if patterns == nil {
		return output
	}
	anySecret, err := regexp.Compile(strings.Join(patterns, "|"))
	if err != nil { // They are too long to look for.
		return Hidden
	}
	anySecret.Longest() // One secret may begin with another.
	return anySecret.ReplaceAllLiteralString(output, Hidden)
}

// spellings returns a pattern for a secret as it is, and as an agent may echo
// it: in a shell command, a URL, XML, JSON or a Python traceback.
func spellings(secret string) string {
	const escapes = `|(?:%[[:xdigit:]]{2}|\\x[[:xdigit:]]{2}|\\u[[:xdigit:]]{4}){1,4}|&#?\w+;|'"'"'|'\\''|\+|\\t)`
	var pattern strings.Builder
	for _, c := range secret {
		if c < unicode.MaxASCII && (unicode.IsLetter(c) || unicode.IsDigit(c)) {
			pattern.WriteRune(c)
		} else {
			pattern.WriteString(`(?:\\*` + regexp.QuoteMeta(string(c)) + escapes)
		}
	}
	return pattern.String()
}
