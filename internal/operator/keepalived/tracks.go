package keepalived

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

// tracks turns tracked interfaces into required ones, and all else into checks.
func (t translation) tracks(w *vrrp.Watch) {
	for _, track := range w.Tracks {
		var carried bool
		if track.Kind != vrrp.TrackInterface {
			carried = t.check(track)
		} else if carried = !track.Weight.Reverse; carried {
			t.require(t.link(track.Name, track.At), track.At)
			t.note(track.At, report.Carried, "required")
		} else {
			t.note(track.At, report.NeedsPerson, "regent cannot prefer a box whose link is down; write a check for it")
		}
		if carried {
			t.noteWeight(w, track)
		}
	}
}

// noteWeight says how the outcome can differ. Regent has no weights: any failure loses to none.
func (t translation) noteWeight(w *vrrp.Watch, track vrrp.Track) {
	weight, c := max(track.Weight.Value, -track.Weight.Value), t.cluster
	if track.Early {
		t.note(track.At, report.Differs, "keepalived ignored this line, since %s is defined only further down; regent does check it", track.Name)
	}
	if weight == 0 || track.Kind == vrrp.TrackFile && track.Weight.At == nil {
		return
	}
	priorities, known := make([]int, len(c.members)), true
	for i, m := range c.members {
		priorities[i], known = m.priority, known && m.role != nil
	}
	gap := slices.Max(priorities) - slices.Min(priorities)
	detail := "regent has no weights: a box on which this fails loses the role to one on which nothing does"
	switch group := t.role.Group; {
	case group != nil && w != &group.Watch && !group.Weighs && track.Kind != vrrp.TrackInterface:
		detail += ". keepalived ignored it, since an instance in a sync group can have no weight"
	case group != nil && w != &group.Watch && !group.Weighs:
	case t.role.Instances[0].NoPreempt.Value:
		detail += ". Under nopreempt, a weight moved nothing in keepalived"
	case known && weight <= gap:
		detail += fmt.Sprintf(". In keepalived it moved nothing by itself, since the priorities are %d apart", gap)
	}
	t.note(track.Weight.At, report.Differs, "%s", detail)
}

// The bounds of regent's checks.
const (
	leastInterval = 10 * time.Millisecond
	mostInARow    = 1000
)

// check adds the check for a tracker, and tells whether there is one.
func (t translation) check(track vrrp.Track) bool {
	tracker := track.Tracker
	name, added := t.draft.checkNames[tracker]
	if !added {
		var fields []field
		var at *conf.Statement
		switch track.Kind {
		case vrrp.TrackScript:
			fields, at = t.scriptCheck(tracker, track.Weight.Reverse), tracker.Script.At
		case vrrp.TrackProcess:
			fields, at = processCheck(tracker, track.Weight.Reverse), tracker.At
		default:
			fields, at = t.fileCheck(track), tracker.At
		}
		if fields == nil {
			t.note(track.At, report.NeedsPerson, "it is left out; see line %d", at.Line)
			return false
		}
		name = plainName(track.Name, "check", func(name string) bool { return t.draft.has(checkList, field{key: "name", value: name}) })
		t.draft.checkNames[tracker] = name
		t.draft.add(checkList, at, append([]field{{key: "name", value: name}}, fields...)...)
		tracker.At.Walk(func(s *conf.Statement) { t.note(s, report.Carried, "check %s", name) })
	}
	t.note(track.At, report.Carried, "check %s", name)
	return true
}

func (t translation) scriptCheck(tracker *vrrp.Tracker, reverse bool) []field {
	c, ok := t.command(tracker.Script, true)
	if !ok {
		return nil
	}
	interval := max(tracker.Interval, leastInterval)
	timeout := max(cmp.Or(tracker.Timeout, interval), leastInterval)
	kind, native := nativeCheck(tracker.Script.Args)
	fields := []field{kind}
	if !native || reverse {
		if c = c.as(t.userOf(tracker.Script)); reverse {
			c = command{script: "! { " + c.shell() + "; }"}
		}
		fields = []field{c.field("command"), {key: "as_root", value: "true", bare: true}}
	} else {
		t.note(tracker.Script.At, report.Carried, "as a %s check, which starts no program", kind.key)
	}
	if interval != time.Second {
		fields = append(fields, field{key: "interval", value: duration(interval)})
	}
	if timeout != time.Second && fields[0].key != "process" {
		fields = append(fields, field{key: "timeout", value: duration(timeout)})
	}
	return append(fields, inARow("fall", tracker.Fall), inARow("rise", tracker.Rise))
}

func inARow(key string, n int) field {
	return field{key: key, value: strconv.Itoa(min(n, mostInARow)), bare: true}
}

// nativeChecks match the commands for which regent has a kind of check. Plain
// pgrep is not among them, since it also finds a part of a name.
var nativeChecks = []struct {
	kind    string
	command func() *regexp.Regexp
}{
	{"process", lazy.Regexp(`^(?:/[\w/]*/)?(?:killall (?:-q )?(?:-0|-s 0)(?: -q)?|pidof(?: -[sq])*|pgrep -x|pkill (?:-0 -x|-x -0)) (\w[\w.-]*)$`)},
	{"unit", lazy.Regexp(`^(?:/[\w/]*/)?systemctl(?: -q| --quiet)? is-active(?: -q| --quiet)? (\w[\w.@-]*)(?: -q| --quiet)?$`)},
	{"tcp", lazy.Regexp(`^(?:(?:/[\w/]*/)?bash -c )?< ?/dev/tcp/([\w.-]+)/(\d+)$`)},
}

// silenced matches the redirections with which people keep a check quiet.
var silenced = lazy.Regexp(`(?: ?(?: [12&])?> ?(?:/dev/null|&[12]))+$`)

func nativeCheck(args []string) (field, bool) {
	line := silenced().ReplaceAllString(strings.Join(args, " "), "")
	for _, native := range nativeChecks {
		if m := native.command().FindStringSubmatch(line); m != nil {
			return field{key: native.kind, value: strings.Join(m[1:], ":")}, true
		}
	}
	return field{}, false
}

// processCheck uses pgrep for what a process check cannot tell: arguments and counts.
func processCheck(tracker *vrrp.Tracker, reverse bool) []field {
	runs := func(delay time.Duration) int { return 1 + int(min(delay+time.Second-1, time.Hour)/time.Second) }
	counts := []field{inARow("fall", runs(tracker.Delay)), inARow("rise", runs(tracker.UpDelay))}
	whole := tracker.FullCommand || len(tracker.Process) > 1
	if !whole && !reverse && tracker.Least == 1 && tracker.Most < 0 {
		return append([]field{{key: "process", value: tracker.Process[0]}}, counts...)
	}
	pattern := regexp.QuoteMeta(strings.Join(tracker.Process, " "))
	pgrep := []string{"pgrep", "-c", "-x", "--", pattern}
	if whole {
		end := map[vrrp.ParamMatch]string{"": "( |$)", vrrp.MatchPartial: "( |$)", vrrp.MatchExact: "$"}[tracker.Match]
		pgrep = []string{"pgrep", "-c", "-f", "--", "^" + pattern + end}
	}
	test := fmt.Sprintf(`[ "$n" -ge %d ]`, tracker.Least)
	if tracker.Most >= 0 {
		test += fmt.Sprintf(` && [ "$n" -le %d ]`, tracker.Most)
	}
	if reverse {
		test = "! { " + test + "; }"
	}
	return append([]field{command{script: "n=$(" + command{args: pgrep}.shell() + "); " + test}.field("command")}, counts...)
}

// fileCheck fails while the file holds a number that would lower the priority, or cause a fault.
func (t translation) fileCheck(track vrrp.Track) []field {
	passes := "-eq"
	switch w := track.Weight; {
	case w.Value == 0 && w.Reverse:
		passes = "-ne"
	case w.Value != 0 && w.Value < 0 != w.Reverse:
		passes = "-le"
	case w.Value != 0:
		passes = "-ge"
		t.note(track.Tracker.At, report.NeedsPerson, "a positive number in the file raised the priority, and now changes nothing; only a negative one fails the check. To move the role, use `regent rig`")
	}
	script := fmt.Sprintf(`read -r n rest 2>/dev/null <%s; [ "${n:-0}" %s 0 ]`, shellWord(track.Tracker.File), passes)
	return []field{command{script: script}.field("command"), {key: "as_root", value: "true", bare: true}, inARow("fall", 1), inARow("rise", 1)}
}
