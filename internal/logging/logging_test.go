package logging

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"maps"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
)

// collect returns what reaches the output when use has run and the log is closed.
func collect(use func(*slog.Logger)) []record {
	var records []record
	log := start(slog.LevelDebug, func(r record) error {
		records = append(records, r)
		return nil
	})
	use(log.Logger())
	log.Close()
	<-log.drained
	return records
}

func output(cfg Config, use func(*Log)) string {
	var out bytes.Buffer
	log := New(cfg, &out)
	use(log)
	log.Close()
	<-log.drained
	return out.String()
}

func TestTextKeepsAReasonOnOneLine(t *testing.T) {
	got := output(Config{Format: Auto}, func(l *Log) {
		l.Logger().With("event", "veto").Warn("held: x\n\x1b[2J", "by", "root on a", "error", errors.New("a\rb"))
	})
	_, got, _ = strings.Cut(got, " ")
	if want := `WARN  held: x\n\x1b[2J event=veto by="root on a" error=a\rb` + "\n"; got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestJSONKeepsNumbersAndFlattensGroups(t *testing.T) {
	line := output(Config{Format: JSON}, func(l *Log) {
		l.Logger().With("event", "quorum").Info("b -> a", "event", "election", "epoch", uint64(8), slog.Group("raft", "term", 3))
	})
	type fields struct {
		Msg, Event string
		Epoch      int
		Term       int `json:"raft_term"`
	}
	var got fields
	if err := json.Unmarshal([]byte(line), &got); err != nil {
		t.Fatal(err)
	}
	if got != (fields{"b -> a", "election", 8, 3}) || strings.Contains(line, "quorum") {
		t.Errorf("got %s", line)
	}
}

func TestLevelChangesWhileRunning(t *testing.T) {
	got := output(Config{Level: slog.LevelWarn}, func(l *Log) {
		logger := l.Logger()
		logger.Info("hidden")
		l.SetLevel(slog.LevelDebug)
		logger.Debug("shown")
	})
	if strings.Contains(got, "hidden") || !strings.Contains(got, "shown") {
		t.Errorf("got %q", got)
	}
}

func TestJournalFieldsAndPriorities(t *testing.T) {
	records := collect(func(l *slog.Logger) {
		l.Info("b -> a", "event", "election", "epoch", 8, "commit-index", "1\n2")
		l.Info("veto added", "event", "veto", "by", "root")
		l.Info("link up", "event", "link")
		l.Warn("link down", "event", "link")
		l.Error("hook failed", "event", "role")
		l.Debug("detail", "event", "role")
	})
	want := map[string]string{"SYSLOG_IDENTIFIER": "regent", "REGENT_EVENT": "election", "REGENT_EPOCH": "8", "REGENT_COMMIT_INDEX": `1\n2`}
	if got := journalFields(records[0]); !maps.Equal(got, want) {
		t.Errorf("fields are %v, want %v", got, want)
	}
	for i, want := range []journal.Priority{journal.PriNotice, journal.PriNotice, journal.PriInfo, journal.PriWarning, journal.PriErr, journal.PriDebug} {
		if got := priority(records[i]); got != want {
			t.Errorf("%q has priority %d, want %d", records[i].message, got, want)
		}
	}
}

func TestBlockedOutputDropsCountsAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unblock := make(chan struct{})
		var last record
		log := start(slog.LevelInfo, func(r record) error {
			<-unblock
			last = r
			return nil
		})
		for range 1 + queueLength + 7 {
			log.Logger().Info("veto added", "by", "root")
			synctest.Wait()
		}
		if got := log.Dropped(); got != 7 {
			t.Errorf("dropped %d records, want 7", got)
		}
		log.Close() // must return although the output is still blocked
		close(unblock)
		synctest.Wait()
		if !strings.HasPrefix(last.message, "7 log records were dropped") {
			t.Errorf("the log ends with %q", last.message)
		}
	})
}

func TestFailedWritesAndLateRecordsCountAsDropped(t *testing.T) {
	log := start(slog.LevelInfo, func(record) error { return io.ErrClosedPipe })
	log.Logger().Info("fails")
	log.Close()
	<-log.drained
	log.Logger().Info("late")
	if got := log.Dropped(); got != 2 {
		t.Errorf("dropped %d records, want 2", got)
	}
}

func TestFlappingLinkCannotFloodOrHideOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const flaps = 6000
		records := collect(func(l *slog.Logger) {
			for range flaps {
				l.Info("flap", "event", "link", "interface", "eth0")
				time.Sleep(10 * time.Millisecond)
			}
			l.Info("other link", "event", "link", "interface", "eth1")
			l.Info("final state", "event", "link", "interface", "eth0")
			time.Sleep(time.Minute)
			l.Info("quiet again", "event", "link", "interface", "eth0")
		})
		if len(records) > flapping.burst+10 {
			t.Fatalf("a minute of flapping wrote %d records", len(records))
		}
		accounted := len(records)
		for _, r := range records {
			if held, err := strconv.Atoi(r.attr("held_back")); err == nil {
				accounted += held
			}
		}
		if accounted != flaps+3 {
			t.Errorf("the log accounts for %d records of %d", accounted, flaps+3)
		}
		for i, want := range []string{"other link", "final state", "quiet again"} {
			if got := records[len(records)-3+i].message; !strings.HasPrefix(got, want) {
				t.Errorf("got %q where %q belongs", got, want)
			}
		}
	})
}

func TestCloseWritesTheHeldState(t *testing.T) {
	records := collect(func(l *slog.Logger) {
		for i := range 100 {
			l.Info("flap "+strconv.Itoa(i), "event", "link", "interface", "eth0")
		}
	})
	if got := records[len(records)-1].message; !strings.HasPrefix(got, "flap 99 (") {
		t.Errorf("the log ends with %q", got)
	}
}

func TestLimiterStaysBoundedAndRecovers(t *testing.T) {
	var l limiter
	now := time.Unix(1000, 0)
	node := func(name string) record {
		return record{attrs: []slog.Attr{slog.String("event", "node"), slog.String("node", name)}}
	}
	for i := range 3 * maxTopics {
		l.admit(now, node(strconv.Itoa(i)))
	}
	if len(l.buckets) > maxTopics+1 {
		t.Errorf("the limiter keeps %d topics", len(l.buckets))
	}
	if !l.admit(now.Add(time.Hour), node("new")) {
		t.Error("an hour later there is still no room for a new subject")
	}
}
