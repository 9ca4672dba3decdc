// Package logging gives the agents a log that can neither stall nor flood.
//
// A record is limited by rate, queued, and written by a goroutine of its own:
// to the journal as native fields, or to standard error as text or JSON.
package logging

import (
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// Format says where records go and what they look like.
type Format string

// The formats. The empty one means Auto.
const (
	Auto    Format = "auto" // Journal if standard error leads there, else Text
	Journal Format = "journal"
	Text    Format = "text"
	JSON    Format = "json"
)

const (
	// queueLength holds every record of a failover with a hundred required
	// links several times over, in under 100 KiB.
	queueLength = 1024
	// closeWait is how long a blocked log may delay an exit or a restart.
	closeWait = time.Second
)

// Config holds the settings under "log".
type Config struct {
	Level  slog.Level
	Format Format
}

// Log owns the queue and the goroutine behind a logger.
type Log struct {
	level   slog.LevelVar
	dropped atomic.Uint64
	queue   chan record
	drained chan struct{}

	mu      sync.Mutex
	limiter limiter
	release *time.Timer // runs only while the limiter holds records back
	closed  bool
}

// New starts a log. Text and JSON go to stderr, as does what the journal refuses.
func New(cfg Config, stderr io.Writer) *Log {
	return start(cfg.Level, newSink(cfg.Format, stderr))
}

func start(level slog.Level, write sink) *Log {
	l := &Log{queue: make(chan record, queueLength), drained: make(chan struct{})}
	l.level.Set(level)
	go l.drain(write)
	return l
}

// Logger returns a logger whose calls never wait for the output.
func (l *Log) Logger() *slog.Logger { return slog.New(handler{log: l}) }

// SetLevel changes the lowest level that is logged.
func (l *Log) SetLevel(level slog.Level) { l.level.Set(level) }

// Dropped counts the records lost to a blocked or failing output. It leaves out
// those that the rate limit held back, which the log itself accounts for.
func (l *Log) Dropped() uint64 { return l.dropped.Load() }

// Close writes what is queued or held back, giving up on a blocked output after
// a second. Later records are dropped.
func (l *Log) Close() {
	l.mu.Lock()
	if !l.closed {
		for _, r := range l.limiter.flush() {
			l.enqueue(r)
		}
		l.closed = true
		close(l.queue)
	}
	l.mu.Unlock()

	select {
	case <-l.drained:
	case <-time.After(closeWait):
	}
}

func (l *Log) submit(r record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		l.dropped.Add(1)
		return
	}
	if l.limiter.admit(time.Now(), r) {
		l.enqueue(r)
	} else if l.release == nil {
		l.release = time.AfterFunc(releaseEvery, l.releaseHeld)
	}
}

func (l *Log) releaseHeld() {
	l.mu.Lock()
	defer l.mu.Unlock()
	due, more := l.limiter.due(time.Now())
	for _, r := range due {
		l.enqueue(r)
	}
	if more {
		l.release.Reset(releaseEvery)
	} else {
		l.release = nil
	}
}

// enqueue never waits. The caller holds l.mu.
func (l *Log) enqueue(r record) {
	select {
	case l.queue <- r:
	default:
		l.dropped.Add(1)
	}
}

// drain writes the queue, and logs how many records were lost each time it has
// caught up.
func (l *Log) drain(write sink) {
	defer close(l.drained)
	var reported uint64
	for r := range l.queue {
		if write(r) != nil {
			l.dropped.Add(1)
			continue
		}
		if dropped := l.Dropped(); dropped > reported && len(l.queue) == 0 && write(lossRecord(dropped-reported)) == nil {
			reported = dropped
		}
	}
}

func lossRecord(lost uint64) record {
	return record{
		time:    time.Now(),
		level:   slog.LevelWarn,
		message: fmt.Sprintf("%d log records were dropped because the log was blocked; regent history still has every election", lost),
		attrs:   []slog.Attr{slog.String(eventKey, "log"), slog.Uint64("dropped", lost)},
	}
}
