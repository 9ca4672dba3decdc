package config

import (
	"slices"
	"strconv"
	"strings"
)

// maxQuoted keeps a message on one line whatever it quotes.
const maxQuoted = 100

// quote shows a user's text with its invisible characters spelled out.
func quote(text string) string {
	if runes := []rune(text); len(runes) > maxQuoted {
		text = string(runes[:maxQuoted]) + "..."
	}
	return strconv.Quote(text)
}

// printable is quote without the marks, where nothing needed them.
func printable(text string) string {
	if quoted := quote(text); text == "" || quoted != `"`+text+`"` {
		return quoted
	}
	return text
}

// suggestKey returns which of the known keys was probably meant, if any, and
// the mend for the unknown one.
func suggestKey(parent, name string, known []string) (meant, mend string) {
	var homes []string
	for _, key := range settingKeys() {
		if key == name || strings.HasSuffix(key, "."+name) {
			homes = append(homes, key)
		}
	}
	meant, found := nearest(name, known)
	switch {
	case found:
		return meant, "did you mean " + quote(meant) + "?"
	case parent != "" && slices.Contains(homes, name):
		return "", "it belongs at the top level, so check the indentation (in TOML, move it above the first [table])"
	case homes != nil && !strings.Contains(parent, "["):
		return "", "did you mean " + strings.Join(homes, " or ") + "? Check the indentation"
	}
	return "", "remove it, or use one of " + strings.Join(known, ", ")
}

// nearest returns the candidate that word is a slip or an abbreviation of.
func nearest(word string, candidates []string) (string, bool) {
	if len(word) > maxQuoted {
		return "", false
	}
	// One slip in three letters is still recognisable.
	best, bound := "", max(1, len(word)/3)+1
	for _, candidate := range candidates {
		if d := editDistance(word, candidate); d < bound {
			best, bound = candidate, d
		}
	}
	if best != "" {
		return best, true
	}
	for _, candidate := range candidates {
		if len(word) >= 3 && strings.HasPrefix(candidate, word) || len(candidate) >= 4 && strings.HasPrefix(word, candidate) {
			return candidate, true
		}
	}
	return "", false
}

// editDistance counts insertions, deletions, replacements and swaps of
// neighbours.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
