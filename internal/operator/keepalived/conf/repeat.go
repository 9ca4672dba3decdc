package conf

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

var (
	repetition = lazy.Regexp(`^~(SEQx?|LST)\s*\(([^)]*)\)(.*)`)
	// listItem matches one value of a ~LST, or several in braces.
	listItem = lazy.Regexp(`\s*(?:\{([^}]*)\}|([^,]*))\s*(?:,|$)`)
)

// repeat expands the rest of a line once for each value of its ~SEQ or ~LST.
func (r *reader) repeat(at report.Setting, text string, depth int) error {
	var names []string
	var rounds iter.Seq[[]string]
	m := repetition().FindStringSubmatch(text)
	switch {
	case m == nil:
	case m[1] == "LST":
		names, rounds = list(m[2])
	default:
		name, bounds, _ := strings.Cut(m[2], ",")
		for found := true; found; bounds, found = r.substitute(bounds) {
			if err := r.spend(at, bounds); err != nil {
				return err
			}
		}
		names, rounds = []string{strings.TrimSpace(name)}, sequence(commaSeparated(bounds), m[1] == "SEQx")
	}
	if rounds == nil {
		r.tree.remark(shown(at, text), report.Ignored, "it is no valid sequence or list")
		return nil
	}
	for values := range rounds {
		if err := r.spend(at, strings.Join(names, "")); err != nil {
			return err
		}
		for i, name := range names {
			if r.definitions[name] = ""; i < len(values) {
				r.definitions[name] = values[i]
			}
		}
		if err := r.expand(at, m[3], depth+1); err != nil {
			return err
		}
	}
	return nil
}

// list reads "A, 1, 2" or "{A, B}, {1, 2}, {3, 4}".
func list(spec string) (names []string, rounds iter.Seq[[]string]) {
	var items [][]string
	for _, m := range listItem().FindAllStringSubmatch(spec, -1) {
		items = append(items, commaSeparated(m[1]+m[2]))
	}
	if len(items) < 2 {
		return nil, nil
	}
	return items[0], slices.Values(items[1:])
}

// sequence reads [start, [step,]] end. It returns nil for one that is malformed or never ends.
func sequence(bounds []string, hex bool) iter.Seq[[]string] {
	var n []int64
	for _, bound := range bounds {
		value, err := strconv.ParseInt(bound, 0, 40)
		if err != nil {
			return nil
		}
		n = append(n, value)
	}
	start, step, end := n[0], int64(1), n[len(n)-1]
	if len(n) == 1 {
		if start = 1; end < 0 {
			start = -1
		}
	}
	if len(n) == 3 {
		step = n[1]
	} else if end < start {
		step = -1
	}
	if len(n) > 3 || step == 0 || start != end && start < end != (step > 0) {
		return nil
	}
	base := 10
	if hex {
		base = 16
	}
	return func(yield func([]string) bool) {
		for i := range (end-start)/step + 1 {
			if !yield([]string{strconv.FormatInt(start+i*step, base)}) {
				return
			}
		}
	}
}

func commaSeparated(text string) []string {
	parts := strings.Split(text, ",")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return parts
}
