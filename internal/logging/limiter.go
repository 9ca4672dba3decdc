package logging

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"golang.org/x/time/rate"
)

const (
	// releaseEvery is how often held records are looked at, while there are any.
	releaseEvery = time.Second
	// maxTopics bounds the limiter's memory. Further subjects share the
	// allowance of their event.
	maxTopics = 2048
)

// An allowance is a burst of records, then one for each interval.
type allowance struct {
	burst    int
	interval time.Duration
}

var (
	// flapping is for what a bad cable can repeat without end: it shows ten
	// flaps in full, then six lines a minute.
	flapping = allowance{burst: 20, interval: 10 * time.Second}
	// ordinary only keeps a fault that repeats from reaching journald's own
	// limit, which would silence the whole unit.
	ordinary = allowance{burst: 200, interval: time.Second}
)

// subjectKeys are the attributes that say what a record is about, most specific first.
var subjectKeys = []string{"interface", "target", "group", "check", "peer", "address", "unit", "resource", "hook", "node"}

// A topic is an event and its subject. Each has an allowance of its own, so
// that one flapping link hides no other.
type topic struct{ event, subject string }

func topicOf(r record) topic {
	t := topic{event: r.attr(eventKey)}
	for _, key := range subjectKeys {
		if t.subject = r.attr(key); t.subject != "" {
			break
		}
	}
	return t
}

func (t topic) allowance() allowance {
	switch t.event {
	case "link", "group", "peer", "check", "node":
		if t.subject != "" {
			return flapping
		}
	}
	return ordinary
}

// A bucket is a topic's remaining allowance. Of the records over it, the last
// is kept, so that the log always ends with the present state.
type bucket struct {
	tokens *rate.Limiter
	held   int
	last   record
}

// summary returns the last held record, with a count of those before it.
func (b *bucket) summary() record {
	r := b.last
	if skipped := b.held - 1; skipped > 0 {
		r.message += fmt.Sprintf(" (%d earlier records on this subject were held back)", skipped)
		r.attrs = append(r.attrs, slog.Int("held_back", skipped))
	}
	b.held, b.last = 0, record{}
	return r
}

// limiter decides which records pass. It has no clock of its own.
type limiter struct {
	buckets map[topic]*bucket
	swept   time.Time
}

// admit reports whether r may be written now; if not, r is held. What an
// operator did always passes, as does debugging output.
func (l *limiter) admit(now time.Time, r record) bool {
	if r.level < slog.LevelInfo || r.attr(authorKey) != "" {
		return true
	}
	b := l.bucket(now, topicOf(r))
	if b.held == 0 && b.tokens.AllowN(now, 1) {
		return true
	}
	b.held++
	b.last = r
	return false
}

// due returns the summaries that may be written now, and whether others remain.
func (l *limiter) due(now time.Time) (due []record, more bool) {
	due = l.summaries(func(b *bucket) bool {
		allowed := b.tokens.AllowN(now, 1)
		more = more || !allowed
		return allowed
	})
	return due, more
}

// flush returns a summary of everything held.
func (l *limiter) flush() []record {
	return l.summaries(func(*bucket) bool { return true })
}

func (l *limiter) summaries(ready func(*bucket) bool) []record {
	var records []record
	for _, b := range l.buckets {
		if b.held > 0 && ready(b) {
			records = append(records, b.summary())
		}
	}
	slices.SortFunc(records, func(a, b record) int { return a.time.Compare(b.time) })
	return records
}

func (l *limiter) bucket(now time.Time, t topic) *bucket {
	if l.buckets == nil {
		l.buckets = make(map[topic]*bucket)
	}
	if l.buckets[t] == nil && !l.makeRoom(now) {
		t.subject = ""
	}
	if l.buckets[t] == nil {
		a := t.allowance()
		l.buckets[t] = &bucket{tokens: rate.NewLimiter(rate.Every(a.interval), a.burst)}
	}
	return l.buckets[t]
}

// makeRoom reports whether another topic fits, after forgetting those that
// have their whole allowance back.
func (l *limiter) makeRoom(now time.Time) bool {
	if len(l.buckets) >= maxTopics && now.Sub(l.swept) >= releaseEvery {
		l.swept = now
		maps.DeleteFunc(l.buckets, func(_ topic, b *bucket) bool {
			return b.held == 0 && b.tokens.TokensAt(now) >= float64(b.tokens.Burst())
		})
	}
	return len(l.buckets) < maxTopics
}
