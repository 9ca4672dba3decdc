package documents

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/regent/regent/internal/testing/lab"
	"github.com/regent/regent/internal/testing/testbed"
)

func TestMain(m *testing.M) { lab.Main(m) }

// failer is a *testing.T or a *rapid.T.
type failer interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// memory is a directory on which thousands of syncs take no time.
func memory(t *testing.T) string { return testbed.SmallDisk(t, 512<<20) }

func open(t failer, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func openBelow(t failer, root string) *Store {
	dir, err := os.MkdirTemp(root, "")
	must(t, err)
	return open(t, dir)
}

func reopen(t failer, s *Store) *Store {
	t.Helper()
	must(t, s.Close())
	return open(t, s.dir)
}

func put(t failer, s *Store, key, value string) {
	t.Helper()
	_, err := s.Put(1, key, []byte(value))
	must(t, err)
}

func remove(t failer, s *Store, key string) {
	t.Helper()
	_, err := s.Delete(1, key)
	must(t, err)
}

type values = map[string]string

// readable returns all documents that are not damaged.
func readable(t failer, s *Store) values {
	t.Helper()
	all := values{}
	for _, info := range s.List() {
		if !info.Damaged {
			doc, err := s.Get(info.Key)
			must(t, err)
			all[info.Key] = string(doc.Value)
		}
	}
	return all
}

func expect(t failer, s *Store, want values) {
	t.Helper()
	if got := readable(t, s); !maps.Equal(got, want) {
		t.Fatalf("the store holds %.40q, want %.40q", got, want)
	}
}

// editAtRandom makes one write to a store and to its model.
func editAtRandom(t *rapid.T, s *Store, model values) {
	key := rapid.SampledFrom([]string{"a", "b", "c", "d/e", "A"}).Draw(t, "key")
	if _, exists := model[key]; exists && rapid.Bool().Draw(t, "delete") {
		remove(t, s, key)
		delete(model, key)
		return
	}
	model[key] = string(rapid.SliceOf(rapid.Byte()).Draw(t, "value"))
	put(t, s, key, model[key])
}

func TestTheStoreBehavesLikeAMap(t *testing.T) {
	root := memory(t)
	rapid.Check(t, func(t *rapid.T) {
		s, model, writes := openBelow(t, root), values{}, uint64(0)
		t.Repeat(map[string]func(*rapid.T){
			"edit":    func(t *rapid.T) { editAtRandom(t, s, model); writes++ },
			"compact": func(t *rapid.T) { must(t, s.rewrite()) },
			"verify":  func(t *rapid.T) { must(t, s.Verify()) },
			"reopen": func(t *rapid.T) {
				before := s.Summary()
				if s = reopen(t, s); s.Summary() != before {
					t.Fatalf("%+v became %+v", before, s.Summary())
				}
			},
			"": func(t *rapid.T) {
				expect(t, s, model)
				want := Usage{Documents: len(model)}
				for _, value := range model {
					want.Bytes += int64(len(value))
				}
				if s.Usage() != want || s.Summary().Seq != writes || len(s.Problems()) > 0 {
					t.Fatalf("after %d writes: %+v, %+v, %q", writes, s.Usage(), s.Summary(), s.Problems())
				}
			},
		})
	})
}

func TestNames(t *testing.T) {
	s := open(t, memory(t))
	for _, key := range []string{"frr.conf", "routers/edge-1.conf", "a:b@c+d=e", ".hidden", strings.Repeat("k", MaxKeyBytes)} {
		put(t, s, key, "")
	}
	for _, key := range []string{"", "a b", "é", "a\n", "\xff", "-f", "/a", "a/", "a//b", "../a", ".", strings.Repeat("k", MaxKeyBytes+1)} {
		if _, err := s.Put(1, key, nil); !errors.Is(err, ErrBadKey) {
			t.Errorf("%q: %v", key, err)
		}
	}
	_, getErr := s.Get("absent")
	_, deleteErr := s.Delete(1, "absent")
	if !errors.Is(getErr, ErrNotFound) || !errors.Is(deleteErr, ErrNotFound) {
		t.Errorf("get: %v; delete: %v", getErr, deleteErr)
	}
}

func expectOverLimit(t *testing.T, s *Store, key string, size int, limit string) {
	t.Helper()
	before := s.Summary()
	if _, err := s.Put(1, key, make([]byte, size)); !errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), limit) || s.Summary() != before {
		t.Fatalf("past %s: %v", limit, err)
	}
}

func TestSizeLimits(t *testing.T) {
	s := open(t, memory(t))
	expectOverLimit(t, s, "large", MaxValueBytes+1, "1 MiB")
	largest := strings.Repeat("x", MaxValueBytes)
	for i := range MaxTotalBytes / MaxValueBytes {
		put(t, s, fmt.Sprint(i), largest)
	}
	expectOverLimit(t, s, "more", 1, "64 MiB")
	put(t, s, "0", largest[1:])
	put(t, s, "more", "x")
	if copied := open(t, memory(t)); transfer(t, s, copied).Delta || copied.Summary() != s.Summary() {
		t.Errorf("a full store arrived as %+v", copied.Usage())
	}
}

func TestCountLimit(t *testing.T) {
	s := open(t, memory(t))
	for i := range MaxDocuments {
		put(t, s, fmt.Sprint(i), "")
	}
	expectOverLimit(t, s, "more", 0, "10,000")
	put(t, s, "0", "replaced")
	remove(t, s, "1")
	put(t, s, "more", "")
}

func TestTheFileDoesNotGrowWithOverwrites(t *testing.T) {
	s := open(t, testbed.SmallDisk(t, 2*slackBytes))
	value := strings.Repeat("x", slackBytes/16)
	for i := range 100 {
		put(t, s, "key", fmt.Sprint(value, i))
	}
	expect(t, reopen(t, s), values{"key": value + "99"})
}

func TestAFullDiskLeavesTheOldValue(t *testing.T) {
	disk := testbed.SmallDisk(t, 1<<20)
	s, source := open(t, disk), open(t, memory(t))
	put(t, s, "key", "old")
	transfer(t, s, source)
	large := strings.Repeat("x", 64<<10)
	put(t, source, "key", large)

	free := testbed.Fill(t, disk)
	change, err := s.Prepare(1, Edit{Key: "key", Value: []byte(large)})
	must(t, err)
	_, deltaErr := s.Import(exported(t, source, new(s.History().Head)), anyImport(s))
	_, snapshotErr := s.Import(exported(t, source, nil), anyImport(s))
	for what, err := range map[string]error{
		"reserve": s.Reserve(change), "delta": deltaErr, "snapshot": snapshotErr,
		"apply": s.Apply(change, func() { t.Error("the write was passed on") }),
	} {
		if !errors.Is(err, ErrDiskFull) {
			t.Errorf("%s: %v", what, err)
		}
	}
	expect(t, s, values{"key": "old"})
	s = reopen(t, s)
	expect(t, s, values{"key": "old"})

	free()
	must(t, s.Reserve(change))
	testbed.Fill(t, disk)
	must(t, s.Apply(change, nil))
	s = reopen(t, s)
	expect(t, s, values{"key": large})
	if problems := s.Problems(); len(problems) > 0 {
		t.Error(problems)
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	s := open(t, memory(t))
	newer := fmt.Appendf(nil, "%s%d\nanything", magic, Format+1)
	must(t, os.WriteFile(s.path(), newer, 0o600))
	if _, err := Open(s.dir); !errors.Is(err, ErrFormat) || !strings.Contains(err.Error(), s.path()) {
		t.Errorf("open: %v", err)
	}
	if now, err := os.ReadFile(s.path()); !bytes.Equal(now, newer) {
		t.Errorf("the file became %q (%v)", now, err)
	}
}

// A watcher that applies its events to a map ends up with the store's versions, however many
// changes and snapshots it sleeps through.
func TestAWatcherKeepsUp(t *testing.T) {
	root := memory(t)
	rapid.Check(t, func(t *rapid.T) {
		s, model := openBelow(t, root), values{}
		w, seen := &watcher{store: s, known: map[string]entry{}}, map[string]Version{}
		t.Repeat(map[string]func(*rapid.T){
			"edit": func(t *rapid.T) { editAtRandom(t, s, model) },
			"burst": func(t *rapid.T) {
				model["busy"] = ""
				for range rapid.IntRange(recentKeys-2, recentKeys).Draw(t, "writes") {
					put(t, s, "busy", "")
				}
			},
			"snapshot": func(t *rapid.T) {
				other := openBelow(t, root)
				model = values{}
				editAtRandom(t, other, model)
				transfer(t, other, s)
			},
			"look": func(t *rapid.T) {
				for _, event := range w.differences() {
					if seen[event.Key] = event.Version; event.Deleted {
						delete(seen, event.Key)
					}
				}
				want := map[string]Version{}
				for _, info := range s.List() {
					want[info.Key] = info.Version
				}
				if !maps.Equal(seen, want) {
					t.Fatalf("the watcher has %v, want %v", seen, want)
				}
			},
		})
	})
}

func TestWatchReportsTheVersionAndThenChanges(t *testing.T) {
	s := open(t, memory(t))
	put(t, s, "in/old", "")
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	var got []string
	steps := []func(){
		func() { put(t, s, "in/new", "") },
		func() { remove(t, s, "in/old") },
		cancel,
	}
	step := func(saw string) error {
		got = append(got, saw)
		steps[len(got)-1]()
		return nil
	}
	err := s.Watch(ctx, func(v Version) error { return step(v.String()) }, func(e Event) error {
		return step(fmt.Sprint(e.Key, " ", e.Version, " ", e.Deleted))
	})
	if want := "1.1, in/new 1.2 false, in/old 1.3 true"; strings.Join(got, ", ") != want || !errors.Is(err, context.Canceled) {
		t.Errorf("%q, %v", got, err)
	}
}
