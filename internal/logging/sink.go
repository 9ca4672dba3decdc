package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"

	"github.com/coreos/go-systemd/v22/journal"
)

// A sink writes one record. It may block.
type sink func(record) error

func newSink(format Format, stderr io.Writer) sink {
	switch {
	case format == JSON:
		return jsonSink(stderr)
	case format == Journal, format != Text && leadsToJournal(stderr):
		return journalSink(textSink(stderr))
	default:
		return textSink(stderr)
	}
}

func leadsToJournal(w io.Writer) bool {
	if w != os.Stderr {
		return false
	}
	connected, err := journal.StderrIsJournalStream()
	return err == nil && connected
}

// textSink writes the sentence first and unquoted, for people to read.
func textSink(w io.Writer) sink {
	return func(r record) error {
		line := fmt.Appendf(nil, "%s %-5s %s", r.time.Format("2006-01-02T15:04:05.000Z07:00"), r.level, r.message)
		for _, a := range r.attrs {
			value := a.Value.String()
			if value == "" || strings.ContainsAny(value, ` "=`) {
				value = strconv.Quote(value)
			}
			line = fmt.Appendf(line, " %s=%s", a.Key, value)
		}
		_, err := w.Write(append(line, '\n'))
		return err
	}
}

func jsonSink(w io.Writer) sink {
	encoder := slog.NewJSONHandler(w, nil)
	return func(r record) error {
		out := slog.NewRecord(r.time, r.level, r.message, 0)
		out.AddAttrs(r.attrs...)
		return encoder.Handle(context.Background(), out)
	}
}

func journalSink(fallback sink) sink {
	return func(r record) error {
		if journal.Send(r.message, priority(r), journalFields(r)) != nil {
			return fallback(r)
		}
		return nil
	}
}

// priority raises changes of role and operators' actions to notice, so that
// journalctl -p notice tells the story without the detail.
func priority(r record) journal.Priority {
	event := r.attr(eventKey)
	switch {
	case r.level >= slog.LevelError:
		return journal.PriErr
	case r.level >= slog.LevelWarn:
		return journal.PriWarning
	case r.level < slog.LevelInfo:
		return journal.PriDebug
	case event == "election", event == "role", r.attr(authorKey) != "":
		return journal.PriNotice
	default:
		return journal.PriInfo
	}
}

func journalFields(r record) map[string]string {
	fields := map[string]string{"SYSLOG_IDENTIFIER": "regent", "REGENT_EVENT": "agent"}
	// The agent of regent@NAME.service sets this for itself, and its guard inherits it.
	if instance := os.Getenv("REGENT_INSTANCE"); instance != "" {
		fields["SYSLOG_IDENTIFIER"], fields["REGENT_INSTANCE"] = "regent@"+instance, instance
	}
	for _, a := range r.attrs {
		fields["REGENT_"+strings.Map(fieldRune, strings.ToUpper(a.Key))] = a.Value.String()
	}
	return fields
}

// fieldRune replaces what the journal does not allow in a field's name.
func fieldRune(r rune) rune {
	if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
		return r
	}
	return '_'
}
