package vrrp

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

// reader is the state of one Read.
type reader struct {
	Config
	notes       *report.Notes
	instances   []*Instance
	groups      []*Group
	named       map[string]*Instance
	trackers    map[trackerName]*Tracker
	strictAll   *conf.Statement
	mailAll     []*conf.Statement // the statements that turn mail on
	syncDaemons []*conf.Statement
	mailsTo     bool // there is a recipient
}

type trackerName struct {
	kind TrackKind
	name string
}

// Read interprets a file.
func Read(file *conf.File, notes *report.Notes) *Config {
	r := &reader{notes: notes, named: map[string]*Instance{}, trackers: map[trackerName]*Tracker{}}
	for _, remark := range file.Remarks {
		notes.Add(remark.Setting, remark.Fate, remark.Detail)
	}
	for _, s := range file.Statements {
		r.top(s)
	}
	for _, instance := range r.instances {
		r.complete(instance)
		r.resolveTracks(&instance.Watch)
	}
	r.formRoles()
	r.judgeMail()
	r.completeBalancer()
	return &r.Config
}

func (r *reader) top(s *conf.Statement) {
	switch s.Keyword() {
	case "global_defs":
		r.globals(s)
	case "vrrp_instance":
		r.instance(s)
	case "vrrp_sync_group":
		r.group(s)
	case "vrrp_script":
		r.tracker(TrackScript, s, r.scriptSetting)
	case "vrrp_track_process":
		r.tracker(TrackProcess, s, r.processSetting)
	case "track_file", "vrrp_track_file":
		r.tracker(TrackFile, s, r.fileSetting)
	case "virtual_server":
		r.note(s, report.NeedsPerson, "regent balances no load; let keepalived go on with "+BalancerFile+", which has no VRRP")
		r.noteWithin(s, report.NotNeeded, staysInBalancer)
		r.Balancer = append(r.Balancer, s)
	default:
		if !r.byTable(s, topKeywords) {
			r.unknown(s, nil)
		} else if slices.Contains(balancerKeeps, s.Keyword()) {
			r.Balancer = append(r.Balancer, s)
		}
	}
}

func (r *reader) note(s *conf.Statement, fate report.Fate, detail string) {
	r.notes.Add(s.Setting, fate, detail)
}

// noteAll gives a statement and its whole block one fate.
func (r *reader) noteAll(s *conf.Statement, fate report.Fate, detail string) {
	r.note(s, fate, detail)
	if fate == report.NeedsPerson || fate == report.Ignored {
		detail = "see line " + strconv.Itoa(s.Line)
	}
	r.noteWithin(s, fate, detail)
}

func (r *reader) noteWithin(s *conf.Statement, fate report.Fate, detail string) {
	for _, inner := range s.Block {
		inner.Walk(func(each *conf.Statement) { r.note(each, fate, detail) })
	}
}

// unknown notes a statement that keepalived does not know within that block.
func (r *reader) unknown(s, within *conf.Statement) {
	hidesAddresses := false
	s.Walk(func(each *conf.Statement) {
		_, err := parsePrefix(each.Keyword())
		hidesAddresses = hidesAddresses || s.HasBlock && err == nil && strings.HasPrefix(strings.ToLower(s.Keyword()), "virtual_ip")
	})
	switch {
	case conf.Unfilled(s.Keyword()):
		r.noteAll(s, report.NeedsPerson, Unfilled)
	case hidesAddresses:
		r.noteAll(s, report.NeedsPerson, "keepalived knows no such keyword here, and never held these addresses; if they are wanted, add them to virtual_addresses")
	case s.HasBlock && within != nil && within.Block[len(within.Block)-1] != s:
		r.noteAll(s, report.Ignored, "keepalived knows no such keyword here. It may have taken this block's end for the end of "+within.Text+"; the lines after it are imported")
	default:
		r.noteAll(s, report.Ignored, "keepalived knows no such keyword here")
	}
}

// strayBlock notes braces after a keyword that takes none.
func (r *reader) strayBlock(s *conf.Statement) {
	if !s.IsList() {
		r.noteWithin(s, report.NeedsPerson, "it is left out, since "+s.Keyword()+" takes no block; remove the braces, and import again")
	}
}

// SeeItsLines is the report's words for a line that only opens a block.
const SeeItsLines = "see its lines"

// Unfilled is the report's words for a line that holds a template's gap.
const Unfilled = "this is a template's gap; import the file that the template produces"

// malformed notes a value that keepalived cannot read either.
func (r *reader) malformed(s *conf.Statement, consequence string) {
	if conf.Unfilled(s.Raw) {
		r.note(s, report.NeedsPerson, Unfilled)
		return
	}
	r.note(s, report.Ignored, consequence)
}

// replace notes that a later statement takes the place of an earlier one, if there was one.
func (r *reader) replace(earlier, later *conf.Statement) {
	if earlier != nil && earlier.Setting != later.Setting {
		r.note(earlier, report.Ignored, "line "+strconv.Itoa(later.Line)+" replaces it")
	}
}

// number reads the statement's argument, which must lie within the bounds.
func (r *reader) number(s *conf.Statement, least, most int) (int, bool) {
	n, err := strconv.Atoi(strings.TrimSpace(s.Word(1)))
	if err != nil || n < least || n > most {
		r.malformed(s, "it is no number from "+strconv.Itoa(least)+" to "+strconv.Itoa(most)+", so the default applies")
		return 0, false
	}
	return n, true
}

// seconds reads the statement's argument as a time, which may have a fraction.
func (r *reader) seconds(s *conf.Statement) (time.Duration, bool) {
	d, err := time.ParseDuration(s.Word(1) + "s")
	if err != nil || strings.Trim(s.Word(1), "0123456789.") != "" {
		r.malformed(s, "it is no number of seconds, so the default applies")
		return 0, false
	}
	return d, true
}

// setSeconds is seconds for a value that is kept with its statement.
func (r *reader) setSeconds(dst *Given[time.Duration], s *conf.Statement) {
	if d, ok := r.seconds(s); ok {
		r.replace(dst.At, s)
		*dst = Given[time.Duration]{d, s}
	}
}

// switchedOn reads a keyword whose argument is optional.
func switchedOn(s *conf.Statement) bool {
	return !slices.Contains([]string{"off", "false", "no"}, s.Word(1))
}
