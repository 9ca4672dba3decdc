package vrrp

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
)

// maxWeight is the most by which anything can change a priority.
const maxWeight = 254

// watchSetting reads a statement that instances and groups share, and tells whether it was one.
func (r *reader) watchSetting(w *Watch, s *conf.Statement) bool {
	switch kind := TrackKind(s.Keyword()); kind {
	case TrackInterface, TrackScript, TrackProcess, TrackFile:
		r.note(s, report.NotNeeded, SeeItsLines)
		for _, entry := range s.Block {
			r.track(w, kind, entry)
		}
	case "track_bfd":
		r.noteAll(s, report.NeedsPerson, noBFD)
	case "smtp_alert":
		r.mailAll = append(r.mailAll, s)
	default:
		return r.notify(w, s)
	}
	return true
}

func (r *reader) track(w *Watch, kind TrackKind, s *conf.Statement) {
	t := Track{At: s, Kind: kind, Name: s.Keyword()}
	t.Early = kind != TrackInterface && r.trackers[trackerName{kind, t.Name}] == nil
	if len(s.Words) > 1 {
		if s.Word(1) != "weight" {
			r.malformed(s, "only a weight can follow the name, so nothing on this line was tracked")
			return
		}
		t.Weight = r.weight(s, 2)
	}
	w.Tracks = append(w.Tracks, t)
}

// weight reads "NUMBER [reverse]" from the i-th word on.
func (r *reader) weight(s *conf.Statement, i int) Weight {
	n, err := strconv.Atoi(s.Word(i))
	if err != nil || n < -maxWeight || n > maxWeight {
		r.malformed(s, "the weight is no number from -254 to 254, so the default applies")
		return Weight{}
	}
	return Weight{Given[int]{n, s}, s.Word(i+1) == "reverse"}
}

// resolveTracks finds the trackers, and drops the entries that have none.
func (r *reader) resolveTracks(w *Watch) {
	for i := range w.Tracks {
		t := &w.Tracks[i]
		if t.Tracker = r.trackers[trackerName{t.Kind, t.Name}]; t.Tracker != nil && t.Weight.At == nil {
			t.Weight = t.Tracker.Weight
		}
	}
	w.Tracks = slices.DeleteFunc(w.Tracks, func(t Track) bool {
		missing := t.Tracker == nil && t.Kind != TrackInterface
		if missing {
			r.malformed(t.At, "nothing usable of this name is defined")
		}
		return missing
	})
}

// tracker reads a definition. Its lines count as not needed until something tracks it.
func (r *reader) tracker(kind TrackKind, section *conf.Statement, setting func(*Tracker, *conf.Statement) bool) {
	name := trackerName{kind, section.Word(1)}
	if first := r.trackers[name]; first != nil {
		r.noteAll(section, report.Ignored, first.At.Where()+" has defined this name already")
		return
	}
	t := &Tracker{At: section, Interval: time.Second, Rise: 1, Fall: 1, Least: 1, Most: -1}
	if kind == TrackFile {
		t.Weight.Value = 1
		r.Balancer = append(r.Balancer, section) // A FILE_CHECK may use it.
	}
	r.noteAll(section, report.NotNeeded, "no instance tracks it")
	for _, s := range section.Block {
		if s.Keyword() == "weight" {
			t.Weight = r.weight(s, 1)
		} else if !setting(t, s) {
			r.unknown(s, section)
		}
	}
	if t.Script.Args == nil && t.Process == nil && t.File == "" {
		r.noteAll(section, report.Ignored, "it names nothing to run or to look at")
		return
	}
	r.trackers[name] = t
}

func (r *reader) scriptSetting(t *Tracker, s *conf.Statement) bool {
	setTime := func(dst *time.Duration) {
		if d, ok := r.seconds(s); ok && d > 0 {
			*dst = d
		}
	}
	switch s.Keyword() {
	case "script":
		if script, ok := r.checkScript(s); ok {
			r.replace(t.Script.At, s)
			t.Script.At, t.Script.Text, t.Script.Args = s, script.Text, script.Args
		}
	case "user":
		t.Script.User, t.Script.Group = s.Word(1), s.Word(2)
	case "interval":
		setTime(&t.Interval)
	case "timeout":
		setTime(&t.Timeout)
	case "rise":
		r.setCount(&t.Rise, s, 1)
	case "fall":
		r.setCount(&t.Fall, s, 1)
	case "init_fail": // Regent too waits for a first result.
	default:
		return false
	}
	return true
}

func (r *reader) setCount(dst *int, s *conf.Statement, least int) {
	if n, ok := r.number(s, least, math.MaxInt32); ok {
		*dst = n
	}
}

func (r *reader) processSetting(t *Tracker, s *conf.Statement) bool {
	switch s.Keyword() {
	case "process":
		if t.Process != nil || s.Word(1) == "" {
			r.note(s, report.Ignored, "the first process that is named counts")
			break
		}
		if t.Process = s.Words[1:]; len(t.Process) > 1 && t.Match == "" {
			t.Match = MatchExact
		}
	case "param_match":
		if t.Match = ParamMatch(s.Word(1)); t.Match != MatchPartial && t.Match != MatchInitial {
			t.Match = MatchExact
		}
	case "full_command":
		t.FullCommand = true
	case "quorum":
		r.setCount(&t.Least, s, 1)
	case "quorum_max":
		if r.setCount(&t.Most, s, 0); t.Most == 0 {
			t.Least = 0
		}
	case "delay":
		t.Delay, _ = r.seconds(s)
		t.UpDelay = t.Delay
	case "terminate_delay":
		t.Delay, _ = r.seconds(s)
	case "fork_delay":
		t.UpDelay, _ = r.seconds(s)
	default:
		return false
	}
	return true
}

func (r *reader) fileSetting(t *Tracker, s *conf.Statement) bool {
	switch s.Keyword() {
	case "file":
		t.File = s.Word(1)
	case "init_file":
		r.note(s, report.Differs, "regent does not write the file, and takes a missing one for 0")
	default:
		return false
	}
	return true
}
