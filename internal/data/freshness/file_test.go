package freshness

import (
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
)

func write(t *testing.T, path, content string) {
	t.Helper()
	lab.Must(t, os.WriteFile(path, []byte(content), 0o600))
}

func expect(t *testing.T, f *File, want uint64) {
	t.Helper()
	if n, err := f.Value(); n != want || err != nil || f.Problems() != nil {
		t.Fatalf("got %d, %v; want %d", n, err, want)
	}
}

func expectUnknown(t *testing.T, f *File, cause string) {
	t.Helper()
	if n, err := f.Value(); err == nil || len(f.Problems()) != 1 || !strings.Contains(f.Problems()[0], cause) {
		t.Fatalf("got %d, %v; want %q", n, err, cause)
	}
}

func TestContents(t *testing.T) {
	path := filepath.Join(t.TempDir(), "version")
	for content, want := range map[string]uint64{
		"0\n": 0, "42\n": 42, "42": 42, "\ufeff 42 \r\n": 42, "010\n": 10, "18446744073709551615\n": math.MaxUint64,
	} {
		write(t, path, content)
		expect(t, NewFile(path, time.Hour, nil, nil), want)
	}
	const noNumber = "does not hold one whole number"
	for content, cause := range map[string]string{
		"": "is empty", " \n": "is empty", "\x00\x00\x00": noNumber, "12\x00\x00": noNumber, "-1\n": noNumber,
		"1.5\n": noNumber, "1\n2\n": noNumber, "0x10\n": noNumber, "18446744073709551616\n": noNumber,
		strings.Repeat("0", 1<<20): "is longer than",
	} {
		write(t, path, content)
		expectUnknown(t, NewFile(path, time.Hour, nil, nil), cause)
	}
}

func TestNotAFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "version")
	expectUnknown(t, NewFile(path, time.Hour, nil, nil), path+" does not exist")
	expectUnknown(t, NewFile(dir, time.Hour, nil, nil), "not a regular file")
	lab.Must(t, syscall.Mkfifo(path, 0o600))
	expectUnknown(t, NewFile(path, time.Hour, nil, nil), "not a regular file")
}

func TestFollowsTheFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "version")
		write(t, path, "1200\n")
		var log strings.Builder
		changes := make(chan struct{}, 100)
		f := NewFile(path, time.Second, func() { changes <- struct{}{} }, slog.New(slog.NewTextHandler(&log, nil)))
		done := make(chan error)
		go func() { done <- f.Run(t.Context()) }()
		t.Cleanup(func() { lab.Must(t, <-done) })
		time.Sleep(time.Second / 2) // Writes fall between the reads.
		set := func(content string) {
			write(t, path, content)
			time.Sleep(5 * time.Second)
			synctest.Wait()
		}

		set("1234\n")
		expect(t, f, 1234)
		set("")
		expectUnknown(t, f, "is empty")
		set("123")
		expectUnknown(t, f, "half-written")
		set("7\n") // The application has started over.
		expect(t, f, 7)
		if lines := strings.Count(log.String(), "\n"); len(changes) != 4 || lines != 2 {
			t.Errorf("%d changes, and the log %q", len(changes), log.String())
		}
	})
}

func TestRewriteInPlaceIsNoGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "version")
		write(t, path, "1\n")
		f := NewFile(path, time.Hour, nil, nil)
		write(t, path, "")
		time.AfterFunc(rereadPause/2, func() { write(t, path, "2\n") })
		f.Refresh()
		expect(t, f, 2)
	})
}

func TestAPartOfTheNextNumberNeverLowersTheValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		last := rapid.Uint64().Draw(t, "last")
		next := rapid.Uint64Min(last).Draw(t, "next")
		whole := fmt.Sprintln(next)
		size := rapid.IntRange(0, len(whole)).Draw(t, "written")
		n, err := parse([]byte(whole[:size]), last)
		if err == nil && (n < last || n > next) || size == len(whole) && n != next {
			t.Fatalf("%q gave %d, %v", whole[:size], n, err)
		}
	})
}
