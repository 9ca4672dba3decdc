package logging

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/sys/text"
)

// Attributes that mean something to the log itself.
const (
	eventKey  = "event"
	authorKey = "by"
)

// maxText bounds a message or a value, and so the memory of a full queue. It
// has room for a hook's last lines of output.
const maxText = 8 << 10

// A record is a log entry that is safe to keep and to print: its attributes
// are flat, and refer to nothing that the caller may still change.
type record struct {
	time    time.Time
	level   slog.Level
	message string
	attrs   []slog.Attr
}

// attr returns the last value given for key, or "".
func (r record) attr(key string) string {
	for _, a := range slices.Backward(r.attrs) {
		if a.Key == key {
			return a.Value.String()
		}
	}
	return ""
}

// handler turns slog's calls into records.
type handler struct {
	log    *Log
	prefix string // the open groups, each followed by "_"
	attrs  []slog.Attr
}

func (h handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.log.level.Level()
}

func (h handler) Handle(_ context.Context, r slog.Record) error {
	attrs := append(make([]slog.Attr, 0, len(h.attrs)+r.NumAttrs()), h.attrs...)
	for a := range r.Attrs {
		attrs = appendFlat(attrs, h.prefix, a)
	}
	h.log.submit(record{time: r.Time, level: r.Level, message: plain(r.Message), attrs: attrs})
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Clone(h.attrs)
	for _, a := range attrs {
		h.attrs = appendFlat(h.attrs, h.prefix, a)
	}
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	if name != "" {
		h.prefix += name + "_"
	}
	return h
}

// appendFlat adds a to attrs, in place of an earlier attribute with its key.
func appendFlat(attrs []slog.Attr, prefix string, a slog.Attr) []slog.Attr {
	value := a.Value.Resolve()
	switch value.Kind() {
	case slog.KindGroup:
		if a.Key != "" {
			prefix += a.Key + "_"
		}
		for _, member := range value.Group() {
			attrs = appendFlat(attrs, prefix, member)
		}
		return attrs
	case slog.KindString, slog.KindAny, slog.KindDuration:
		value = slog.StringValue(plain(value.String()))
	}
	if a.Key == "" {
		return attrs
	}
	key := prefix + a.Key
	attrs = slices.DeleteFunc(attrs, func(old slog.Attr) bool { return old.Key == key })
	return append(attrs, slog.Attr{Key: key, Value: value})
}

func plain(s string) string {
	if len(s) > maxText {
		s = strings.ToValidUTF8(s[:maxText], "") + "..."
	}
	return text.Safe(s)
}
