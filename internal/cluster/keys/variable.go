package keys

import (
	"fmt"
	"os"
	"strings"
	"unicode"
)

// Variable may hold the cluster's keys instead of a file, for a container.
const Variable = "REGENT_KEY"

// FromVariable reads the keys in [Variable], which commas or blanks set apart.
func FromVariable() (Ring, error) {
	const mend = "give the cluster's key, which `regent key new` makes; during a rotation, two with a comma between"
	words := strings.FieldsFunc(os.Getenv(Variable), func(c rune) bool { return c == ',' || unicode.IsSpace(c) })
	if len(words) == 0 || len(words) > maxKeys {
		return nil, &Error{Path: Variable, Problem: fmt.Sprintf("it holds %d keys, not 1 to %d", len(words), maxKeys), Mend: mend}
	}
	ring := make(Ring, len(words))
	for i, word := range words {
		var ok bool
		if ring[i], ok = parseHex(word); !ok {
			return nil, &Error{Path: Variable, Problem: fmt.Sprintf("a key is 64 hex digits, and these %d characters are not", len(word)), Mend: mend}
		}
	}
	return ring, nil
}
