package vrrp

import (
	"slices"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/sys/lazy"
)

var notifyStates = map[string]State{
	"notify_master": Master, "notify_backup": Backup, "notify_fault": Fault, "notify_stop": Stop, "notify": AnyState,
}

// notify reads a notify script, and tells whether the statement was one.
func (r *reader) notify(w *Watch, s *conf.Statement) bool {
	state, known := notifyStates[s.Keyword()]
	if !known {
		return false
	}
	if i := slices.IndexFunc(w.Notifies, func(n Notify) bool { return n.State == state }); i >= 0 {
		r.note(s, report.Ignored, "only the first counts, in line "+strconv.Itoa(w.Notifies[i].At.Line))
		return true
	}
	script, rest, ok := r.script(s)
	switch {
	case !ok:
		return true
	case len(rest) == 0:
	case quotesItsScript(s) || len(rest) <= 2 && !slices.ContainsFunc(rest, isNoUser):
		if script.User = rest[0]; len(rest) > 1 {
			script.Group = rest[1]
		}
	default:
		script = withArguments(script, rest)
		r.note(s, report.NeedsPerson, "without quotes keepalived took "+rest[0]+" for a user, and ran nothing unless there is one; "+
			"it is imported as an argument, so check that the hook is wanted")
	}
	w.Notifies = append(w.Notifies, Notify{state, script})
	return true
}

// checkScript reads the script line of a vrrp_script.
func (r *reader) checkScript(s *conf.Statement) (Script, bool) {
	script, rest, ok := r.script(s)
	switch {
	case !ok || len(rest) == 0:
	case quotesItsScript(s):
		r.note(s, report.Ignored, "what follows the closing quote has no effect; the script is imported")
	default:
		script = withArguments(script, rest)
		r.note(s, report.NeedsPerson, "without quotes keepalived 2 ran the program with no arguments; they are imported, so try the check")
	}
	return script, ok
}

// script reads the command that follows a keyword, and returns the words after it.
func (r *reader) script(s *conf.Statement) (script Script, rest []string, ok bool) {
	if fields, ok := conf.Fields(s.Raw); ok && len(fields) > 1 {
		if args, ok := conf.Fields(fields[1]); ok && len(args) > 0 && args[0] != "" {
			return Script{At: s, Text: fields[1], Args: args}, fields[2:], true
		}
	}
	r.malformed(s, "it names no script, or a quote is not closed")
	return Script{}, nil, false
}

func afterKeyword(s *conf.Statement) string {
	return strings.TrimSpace(strings.TrimPrefix(s.Raw, s.Keyword()))
}

func quotesItsScript(s *conf.Statement) bool { return strings.IndexAny(afterKeyword(s), `"'`) == 0 }

func withArguments(script Script, arguments []string) Script {
	script.Text, script.Args = afterKeyword(script.At), append(script.Args, arguments...)
	return script
}

var (
	userName = lazy.Regexp(`^[a-z_][a-z0-9_-]*$`)
	// stateWords are what people pass to a notify script. Debian has a user called backup, which is not meant.
	stateWords = strings.Fields("master backup fault slave stop start restart reload up down active standby primary secondary on off add del")
)

// isNoUser judges by the word alone, since the importing machine may have other users.
func isNoUser(word string) bool {
	return !userName().MatchString(word) || slices.Contains(stateWords, word)
}
