package api

import (
	"context"
	"log/slog"
	"slices"

	"github.com/regent/regent/client"
)

// Tee returns a logger that writes to logger and also publishes each record of
// level info or above, whatever logger's own level is. The attribute "event"
// gives the event's kind, and the others its fields.
func (h *Hub) Tee(logger *slog.Logger) *slog.Logger {
	return slog.New(slog.NewMultiHandler(logger.Handler(), publisher{hub: h}))
}

// publisher is a log handler that turns records into events.
type publisher struct {
	hub *Hub
	// The keys of attrs already begin with the group that was open when they were added.
	attrs []slog.Attr
	group string
}

func (p publisher) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo && p.hub.watched()
}

func (p publisher) Handle(_ context.Context, record slog.Record) error {
	fields := map[string]string{}
	for _, attr := range p.attrs {
		fields[attr.Key] = attr.Value.Resolve().String()
	}
	for attr := range record.Attrs {
		fields[p.group+attr.Key] = attr.Value.Resolve().String()
	}
	kind := fields["event"]
	delete(fields, "event")
	p.hub.Publish(client.Event{Time: record.Time, Event: kind, Level: levelOf(record.Level), Message: record.Message, Fields: fields})
	return nil
}

func (p publisher) WithAttrs(attrs []slog.Attr) slog.Handler {
	p.attrs = slices.Clip(p.attrs)
	for _, attr := range attrs {
		p.attrs = append(p.attrs, slog.Attr{Key: p.group + attr.Key, Value: attr.Value})
	}
	return p
}

func (p publisher) WithGroup(name string) slog.Handler {
	p.group += name + "."
	return p
}

func levelOf(level slog.Level) client.Level {
	switch {
	case level >= slog.LevelError:
		return client.LevelError
	case level >= slog.LevelWarn:
		return client.LevelWarning
	}
	return client.LevelInfo
}
