// Package report records what an import did with each setting that it read.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// A Fate is what became of a setting.
type Fate string

// The fates. Their spellings are in the JSON report.
const (
	NotNeeded   Fate = "not_needed"
	Carried     Fate = "carried_over"
	Ignored     Fate = "ignored_by_keepalived"
	Differs     Fate = "behaves_differently"
	NeedsPerson Fate = "needs_a_person"
)

// Fates lists the fates, from the one that needs the least attention.
var Fates = []Fate{NotNeeded, Carried, Ignored, Differs, NeedsPerson}

func (f Fate) rank() int { return slices.Index(Fates, f) }

// A Setting is one statement of a file, as the report quotes it.
type Setting struct {
	File string `json:"file"`
	Line int    `json:"line"`
	Text string `json:"setting"`
}

// Where returns "file:line".
func (s Setting) Where() string { return fmt.Sprintf("%s:%d", s.File, s.Line) }

// An Entry is a setting with its fate.
type Entry struct {
	Setting
	Fate   Fate   `json:"fate"`
	Detail string `json:"detail"`
}

// maxDetails keeps a setting that many roles share from filling a page.
const maxDetails = 4

// Notes collects the fates of settings. A setting that is judged several
// times, for several boxes or roles, keeps the fate that needs most attention.
type Notes struct {
	verdicts map[Setting]*verdict
	files    map[string]int // the order in which the files were met
}

type verdict struct {
	fate    Fate
	details []string
	order   int
}

// Add gives a setting a fate, and says why.
func (n *Notes) Add(s Setting, fate Fate, detail string) {
	if n.verdicts == nil {
		n.verdicts, n.files = map[Setting]*verdict{}, map[string]int{}
	}
	if _, met := n.files[s.File]; !met {
		n.files[s.File] = len(n.files)
	}
	switch v := n.verdicts[s]; {
	case v == nil:
		n.verdicts[s] = &verdict{fate, []string{detail}, len(n.verdicts)}
	case fate.rank() > v.fate.rank():
		v.fate, v.details = fate, []string{detail}
	case fate == v.fate && len(v.details) < maxDetails && !slices.Contains(v.details, detail):
		v.details = append(v.details, detail)
	}
}

// Has tells whether the setting has a fate.
func (n *Notes) Has(s Setting) bool { return n.verdicts[s] != nil }

// Says tells whether the setting has this fate, for this reason alone.
func (n *Notes) Says(s Setting, fate Fate, detail string) bool {
	v := n.verdicts[s]
	return v != nil && v.fate == fate && slices.Equal(v.details, []string{detail})
}

// Imported tells whether the setting has an effect in regent's files.
func (n *Notes) Imported(s Setting) bool {
	v := n.verdicts[s]
	return v != nil && (v.fate == Carried || v.fate == Differs)
}

// Entries returns every setting, by file and line.
func (n *Notes) Entries() []Entry {
	entries := make([]Entry, len(n.verdicts))
	for s, v := range n.verdicts {
		entries[v.order] = Entry{s, v.fate, strings.Join(v.details, "; ")}
	}
	slices.SortStableFunc(entries, func(a, b Entry) int {
		return cmp.Or(cmp.Compare(n.files[a.File], n.files[b.File]), cmp.Compare(a.Line, b.Line))
	})
	return entries
}
