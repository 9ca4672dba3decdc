package documents

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/testbed"
)

func exported(t failer, s *Store, base *Position) *bytes.Buffer {
	t.Helper()
	x, err := s.Export(base)
	must(t, err)
	var wire bytes.Buffer
	n, err := x.WriteTo(&wire)
	must(t, errors.Join(err, x.Close()))
	if n != int64(wire.Len()) {
		t.Fatalf("%d bytes were counted as %d", wire.Len(), n)
	}
	return &wire
}

func anyImport(to *Store) ImportOptions {
	return ImportOptions{Allow: func(_, _ History) error { return nil }, SetAsideDir: to.dir, Source: "peer"}
}

func transfer(t failer, from, to *Store) Imported {
	t.Helper()
	done, err := to.Import(exported(t, from, new(to.History().Head)), anyImport(to))
	must(t, err)
	return done
}

// The model of a history is the list of its writes.
func TestTransfersBetweenStoresThatAllWrite(t *testing.T) {
	type copyOf struct {
		*Store
		model  values
		writes []int
	}
	root := memory(t)
	rapid.Check(t, func(t *rapid.T) {
		var copies [3]copyOf
		for i := range copies {
			copies[i] = copyOf{Store: openBelow(t, root), model: values{}}
		}
		pick := func(t *rapid.T) *copyOf { return &copies[rapid.IntRange(0, 2).Draw(t, "store")] }
		serial := 0
		t.Repeat(map[string]func(*rapid.T){
			"edit": func(t *rapid.T) {
				c := pick(t)
				editAtRandom(t, c.Store, c.model)
				serial++
				c.writes = append(slices.Clone(c.writes), serial)
			},
			"reopen": func(t *rapid.T) { c := pick(t); c.Store = reopen(t, c.Store) },
			"transfer": func(t *rapid.T) {
				from, to := pick(t), pick(t)
				shared := 0
				for shared < min(len(from.writes), len(to.writes)) && from.writes[shared] == to.writes[shared] {
					shared++
				}
				behind := shared == len(to.writes)
				if fork := to.History().Fork(from.History()); fork != uint64(shared) || from.History().Contains(to.History().Head) != behind {
					t.Fatalf("%v and %v fork at %d", from.writes, to.writes, fork)
				}
				done := transfer(t, from.Store, to.Store)
				if done.Delta != (behind && shared > 0) || (done.SetAsideWrites == 0) != behind {
					t.Fatalf("from %v to %v: %+v", from.writes, to.writes, done)
				}
				to.model, to.writes = maps.Clone(from.model), from.writes
				if to.Summary() != from.Summary() {
					t.Fatalf("%+v arrived as %+v", from.Summary(), to.Summary())
				}
			},
			"": func(t *rapid.T) {
				for _, c := range copies {
					expect(t, c.Store, c.model)
				}
			},
		})
	})
}

func TestACutOrSpoiltTransferChangesNothing(t *testing.T) {
	from, to := open(t, memory(t)), open(t, memory(t))
	put(t, from, "a", "old")
	transfer(t, from, to)
	put(t, from, "b", "new")
	remove(t, from, "a")
	for _, base := range []*Position{nil, new(to.History().Head)} {
		wire := exported(t, from, base).Bytes()
		for at := range wire {
			spoilt := slices.Clone(wire)
			spoilt[at] ^= 1
			for _, bad := range [][]byte{wire[:at], spoilt} {
				if _, err := to.Import(bytes.NewReader(bad), anyImport(to)); err == nil {
					t.Fatalf("a transfer that is bad at byte %d was taken", at)
				}
			}
		}
	}
	if drafts := filesNamed(to.dir, draftPrefix); len(drafts) > 0 {
		t.Errorf("left behind: %q", drafts)
	}
	expect(t, reopen(t, to), values{"a": "old"})
}

func TestATransferOfAnotherFormatIsRefused(t *testing.T) {
	var wire bytes.Buffer
	_, err := (&recordWriter{to: &wire}).write(record{Kind: kindBegin, Begin: &begin{Format: Format + 1}}, nil)
	must(t, err)
	s := open(t, memory(t))
	if _, err := s.Import(&wire, anyImport(s)); !errors.Is(err, ErrFormat) {
		t.Error(err)
	}
}

func TestACopyThatMissedForgottenDeletionsGetsASnapshot(t *testing.T) {
	from, to := open(t, memory(t)), open(t, memory(t))
	put(t, from, "gone", "")
	transfer(t, from, to)
	remove(t, from, "gone")
	for i := range 2 * keptDeletions {
		put(t, from, fmt.Sprint(i), "")
		remove(t, from, fmt.Sprint(i))
	}
	if done := transfer(t, from, to); done != (Imported{}) {
		t.Errorf("%+v", done)
	}
	expect(t, to, values{})
}

func TestDamageIsNotCopiedOverAGoodValue(t *testing.T) {
	for _, delta := range []bool{false, true} {
		from, to := open(t, memory(t)), open(t, memory(t))
		put(t, from, "first", "")
		base := new(from.History().Head)
		put(t, from, "key", "precious")
		transfer(t, from, to)
		put(t, from, "last", "")
		testbed.Spoil(t, from.path(), "precious")
		if !delta {
			base = nil
		}
		_, err := to.Import(exported(t, from, base), anyImport(to))
		must(t, err)
		expect(t, to, values{"first": "", "key": "precious", "last": ""})
	}
}

func TestTheSetAsideFile(t *testing.T) {
	winner, loser := open(t, memory(t)), open(t, memory(t))
	put(t, winner, "shared", "x")
	transfer(t, winner, loser)
	put(t, winner, "won", "x")
	put(t, loser, "text", "<é>\n")
	put(t, loser, "binary", "\xff\x00")
	put(t, loser, "empty", "")
	remove(t, loser, "shared")
	done := transfer(t, winner, loser)
	expect(t, loser, values{"shared": "x", "won": "x"})
	file, err := os.ReadFile(done.SetAside)
	must(t, err)
	header, writes, _ := strings.Cut(string(file), "\n")
	const want = `{"op":"put","key":"text","epoch":1,"seq":2,"text":"<é>\n"}
{"op":"put","key":"binary","epoch":1,"seq":3,"base64":"/wA="}
{"op":"put","key":"empty","epoch":1,"seq":4,"text":""}
{"op":"delete","key":"shared","epoch":1,"seq":5}
`
	if writes != want || !strings.HasSuffix(header, `"winner":"peer","shared_seq":1}`) || !slices.Equal(SetAsideFiles(loser.dir), []string{done.SetAside}) {
		t.Errorf("%s holds\n%s", done.SetAside, file)
	}
}

func TestNothingIsDisplacedThatCannotBeSetAside(t *testing.T) {
	winner, loser := open(t, memory(t)), open(t, memory(t))
	put(t, winner, "key", "won")
	put(t, loser, "key", "lost")
	options := anyImport(loser)
	options.SetAsideDir += "/absent"
	if _, err := loser.Import(exported(t, winner, nil), options); err == nil {
		t.Error("the import went through")
	}
	expect(t, reopen(t, loser), values{"key": "lost"})
}
