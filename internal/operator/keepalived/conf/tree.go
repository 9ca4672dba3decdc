package conf

import (
	"fmt"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/report"
)

var (
	// sections stand at the top, and hold keywords.
	sections = strings.Fields(`global_defs vrrp_instance vrrp_sync_group vrrp_script vrrp_track_process
		vrrp_track_file virtual_server garp_group bfd_instance`)
	// lists hold one entry on each line, and no further block.
	lists = strings.Fields(`virtual_ipaddress virtual_ipaddress_excluded virtual_routes virtual_rules unicast_peer
		track_interface track_script track_process track_bfd group notification_email static_ipaddress static_routes
		static_rules virtual_server_group`)
)

// IsList tells whether the keyword opens a block of entries, such as addresses.
func (s *Statement) IsList() bool { return slices.Contains(lists, s.Keyword()) }

// tree builds a File from lines.
type tree struct {
	File
	open  []*Statement // the blocks that are not closed yet, the innermost last
	last  *Statement   // the statement that a brace would open, if any
	count int
}

func (t *tree) remark(at report.Setting, fate report.Fate, detail string) {
	t.Remarks = append(t.Remarks, report.Entry{Setting: at, Fate: fate, Detail: detail})
}

func (t *tree) addLine(at report.Setting, line string) error {
	if len(line) > MaxLine {
		return refuse(at, "the line is too long: the limit is %d KiB", MaxLine>>10)
	}
	for _, p := range splitAtBraces(line) {
		switch {
		case p.words != nil:
			t.supplyBrace()
			t.add(&Statement{Setting: shown(at, p.raw), Raw: p.raw, Words: p.words})
		case p.raw == "{":
			t.openBlock(shown(at, p.raw))
		default:
			t.supplyBrace()
			t.closeBlock(shown(at, p.raw))
		}
		if t.count++; t.count > MaxStatements {
			return refuse(at, "the configuration has too many statements: the limit is %d", MaxStatements)
		}
		if len(t.open) > MaxDepth {
			return refuse(at, "blocks are nested too deeply: the limit is %d; are closing braces missing?", MaxDepth)
		}
	}
	return nil
}

func (t *tree) finish() {
	t.supplyBrace()
	for _, s := range t.open {
		brace := s.Setting
		brace.Text += " {"
		t.remark(brace, report.Ignored, "it is never closed, so the block ends with the file")
	}
}

// siblings returns the statements of the innermost open block.
func (t *tree) siblings() *[]*Statement {
	if len(t.open) == 0 {
		return &t.Statements
	}
	return &t.open[len(t.open)-1].Block
}

func (t *tree) inList() bool {
	return len(t.open) > 0 && t.open[len(t.open)-1].IsList()
}

func (t *tree) add(s *Statement) {
	*t.siblings(), t.last = append(*t.siblings(), s), s
}

func (t *tree) openBlock(brace report.Setting) {
	s := t.last
	t.last = nil
	section := s != nil && slices.Contains(sections, s.Keyword())
	switch {
	case s == nil, t.inList() && !section:
		t.remark(brace, report.Ignored, "no block can begin here")
		return
	case section && len(t.open) > 0:
		siblings := t.siblings()
		*siblings, t.Statements = (*siblings)[:len(*siblings)-1], append(t.Statements, s)
		t.remark(s.Setting, report.NeedsPerson, fmt.Sprintf("keepalived did not read this, because the block at %s is still open; it is imported all the same, so check that it is wanted",
			t.open[len(t.open)-1].Where()))
	}
	s.HasBlock, t.open = true, append(t.open, s)
}

func (t *tree) closeBlock(brace report.Setting) {
	if t.last = nil; len(t.open) == 0 {
		t.remark(brace, report.Ignored, "it closes no block")
		return
	}
	t.open = t.open[:len(t.open)-1]
}

// supplyBrace opens the block of a keyword that needs one and was given no brace.
func (t *tree) supplyBrace() {
	s := t.last
	if s == nil || t.inList() {
		return
	}
	switch list := s.IsList(); {
	case list && len(s.Words) > 1:
		entry := Statement{Setting: s.Setting, Raw: strings.Join(s.Words[1:], " "), Words: s.Words[1:]}
		s.Block, s.HasBlock, t.last = []*Statement{&entry}, true, nil
		t.remark(s.Setting, report.NeedsPerson, "without braces keepalived misread this and the lines after it; it is imported as a list of one, so check that it is wanted")
	case list, s.Keyword() == "authentication", slices.Contains(sections, s.Keyword()) && len(t.open) == 0:
		t.openBlock(s.Setting)
	}
}
