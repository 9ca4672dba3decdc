package conf

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

var (
	condition  = lazy.Regexp(`(?s)^@(\^?)(\S*)\s*(.*)`)
	definition = lazy.Regexp(`(?s)^\$([A-Za-z_]\w*)=(.*)`)
	// reference matches ${NAME}, ${NAME 1 2}, and $NAME before a space, a comma, a bracket or the end.
	reference = lazy.Regexp(`\$(?:\{([A-Za-z_]\w*)((?: +\d+)*)\}|([A-Za-z_]\w*)([ \t,)]|$))`)
)

// maxIDs is far more boxes than a cluster has.
const maxIDs = 64

// expand rewrites a line until only statements are left, and hands those to the tree.
func (r *reader) expand(at report.Setting, text string, depth int) error {
	if depth > MaxDepth {
		return refuse(at, "definitions or sequences are nested too deeply: the limit is %d; does one refer to itself?", MaxDepth)
	}
	for {
		if err := r.spend(at, text); err != nil {
			return err
		}
		switch text = strings.TrimFunc(text, isSpace); {
		case text == "":
			return nil
		case text[0] == '@':
			text = r.applyCondition(at, text)
			continue
		case strings.HasPrefix(text, "~SEQ"), strings.HasPrefix(text, "~LST"):
			return r.repeat(at, text, depth)
		}
		if m := definition().FindStringSubmatch(text); m != nil {
			r.definitions[m[1]] = strings.TrimSpace(m[2])
			r.tree.remark(shown(at, "$"+m[1]+"="), report.NotNeeded, "its value is put in where it is used")
			return nil
		}
		replaced, found := r.substitute(text)
		switch {
		case !found:
			if m := includeLine().FindStringSubmatch(text); m != nil {
				return r.include(shown(at, text), m[1])
			}
			return r.tree.addLine(at, text)
		case strings.Contains(replaced, "\n"):
			for line := range strings.SplitSeq(replaced, "\n") {
				if err := r.expand(at, line, depth+1); err != nil {
					return err
				}
			}
			return nil
		}
		text = replaced
	}
}

// spend counts a step of expansion against the limit.
func (r *reader) spend(at report.Setting, text string) error {
	const step = 16 // so that short lines are not free
	if r.work += step + len(text); r.work > maxWork {
		return refuse(at, "the configuration expands too far: the limit is %d MiB; does a definition refer to itself?", maxWork>>20)
	}
	return nil
}

// applyCondition returns what "@id ..." or "@^id ..." leaves for this box.
func (r *reader) applyCondition(at report.Setting, text string) string {
	m := condition().FindStringSubmatch(text)
	negated, id, rest := m[1] != "", m[2], m[3]
	if id != "" && rest != "" && len(r.tree.IDs) < maxIDs && !slices.Contains(r.tree.IDs, id) {
		r.tree.IDs = append(r.tree.IDs, id)
	}
	if rest != "" && (id == r.id) != negated {
		return rest
	}
	r.tree.Skipped = append(r.tree.Skipped, shown(at, text))
	return ""
}

// substitute replaces the first name that is defined. Any other stays, since it
// may be meant for a shell. A value of several lines fits only at a line's end.
func (r *reader) substitute(text string) (replaced string, found bool) {
	for from := 0; ; {
		rest := text[from:]
		m := reference().FindStringSubmatch(rest)
		if m == nil {
			return text, false
		}
		start := from + reference().FindStringIndex(rest)[0]
		from = start + len(m[0]) - len(m[4])
		value, defined := r.valueOf(m[1]+m[3], strings.Fields(m[2]))
		if defined && (from == len(text) || !strings.Contains(value, "\n")) {
			return text[:start] + value + text[from:], true
		}
	}
}

func (r *reader) valueOf(name string, bounds []string) (value string, defined bool) {
	value, defined = r.definitions[name]
	switch {
	case defined:
		return value, len(bounds) == 0
	case name == "_PWD":
		dir, _ := filepath.Abs(r.dir()) // Without a working directory the relative one must do.
		return cmp.Or(dir, r.dir()), true
	case name == "_RANDOM": // The lowest value, because every box must get the same.
		return append(bounds, "0")[0], true
	}
	return "", false
}
