package documents

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/regent/regent/internal/testing/testbed"
)

// past is a file, and the state after each of its commits.
type past struct {
	file   []byte
	ends   []int
	states []values
}

func writePast(t *testing.T) (p past) {
	s := open(t, memory(t))
	must(t, s.rewrite())
	for _, write := range []func(){
		func() {},
		func() { put(t, s, "a", "one") },
		func() { put(t, s, "b", "two") },
		func() { put(t, s, "a", "three") },
		func() { remove(t, s, "b") },
		func() { put(t, s, "c", "four") },
	} {
		write()
		p.ends, p.states = append(p.ends, int(s.size)), append(p.states, readable(t, s))
	}
	var err error
	p.file, err = os.ReadFile(s.path())
	must(t, err)
	return p
}

func openFile(t *testing.T, root string, content []byte) *Store {
	dir, err := os.MkdirTemp(root, "")
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, FileName), content, 0o600))
	s, err := Open(dir)
	must(t, err)
	return s
}

func TestAWriteTornAtAnyByteLeavesTheLastCommit(t *testing.T) {
	p, root := writePast(t), memory(t)
	for length := p.ends[0]; length <= len(p.file); length++ {
		s := openFile(t, root, p.file[:length])
		later, _ := slices.BinarySearch(p.ends, length+1)
		want := maps.Clone(p.states[later-1])
		want["next"] = "x"
		put(t, s, "next", "x")
		s = reopen(t, s)
		expect(t, s, want)
		if problems := s.Problems(); len(problems) > 0 {
			t.Fatalf("cut at %d: %q", length, problems)
		}
		must(t, s.Close())
	}
}

func TestAnyChangedByteIsNoticedAndNeverServed(t *testing.T) {
	p, root := writePast(t), memory(t)
	for at := range p.file {
		spoilt := slices.Clone(p.file)
		spoilt[at] ^= 0x40
		s := openFile(t, root, spoilt)
		kept := filesNamed(s.dir, damagedPrefix)
		if len(kept) != 1 || !testbed.Mentions(s.Problems(), kept[0]) {
			t.Fatalf("byte %d: kept %q, problems %q", at, kept, s.Problems())
		}
		if aside, err := os.ReadFile(kept[0]); !slices.Equal(aside, spoilt) {
			t.Fatalf("byte %d: the file kept aside differs (%v)", at, err)
		}
		want := maps.Clone(p.states[s.Summary().Seq])
		for _, info := range s.List() {
			if info.Damaged {
				delete(want, info.Key)
			}
		}
		expect(t, s, want)
		must(t, s.Close())
	}
}

func TestASpoiltValueChangesTheSummaryUntilItIsMended(t *testing.T) {
	for how, notice := range map[string]func(*Store) *Store{
		"at start": func(s *Store) *Store { return reopen(t, s) },
		"by check": func(s *Store) *Store { s.stamp.changed.Sec--; must(t, s.Check()); return s }, // The clock may not have ticked.
		"by read": func(s *Store) *Store {
			if _, err := s.Get("key"); !errors.Is(err, ErrDamaged) {
				t.Errorf("get: %v", err)
			}
			return s
		},
	} {
		s := open(t, memory(t))
		put(t, s, "key", "precious")
		put(t, s, "other", "fine")
		sound := s.Summary()
		testbed.Spoil(t, s.path(), "precious")
		s = notice(s)
		if now := s.Summary(); now == sound || now.Version() != sound.Version() || !testbed.Mentions(s.Problems(), "damaged documents: 1") {
			t.Fatalf("%s: %+v, %q", how, now, s.Problems())
		}
		if n, err := s.Mend([]Edit{{Key: "key", Value: []byte("impostor")}, {Key: "other"}}); n != 0 || err != nil {
			t.Fatalf("%s: wrong values mended %d (%v)", how, n, err)
		}
		if n, err := s.Mend([]Edit{{Key: "key", Value: []byte("precious")}}); n != 1 || err != nil {
			t.Fatalf("%s: the right value mended %d (%v)", how, n, err)
		}
		if s = reopen(t, s); s.Summary() != sound {
			t.Errorf("%s: %+v, want %+v", how, s.Summary(), sound)
		}
		expect(t, s, values{"key": "precious", "other": "fine"})
	}
}

func TestRemovingTheFileOfAnOpenStoreLosesNothing(t *testing.T) {
	s := open(t, filepath.Join(memory(t), "documents"))
	put(t, s, "a", "one")
	must(t, os.RemoveAll(s.dir))
	put(t, s, "b", "two")
	expect(t, reopen(t, s), values{"a": "one", "b": "two"})
}

func TestDamageOnAFullDiskIsRepairedOnceThereIsRoom(t *testing.T) {
	disk := testbed.SmallDisk(t, 1<<20)
	s := open(t, disk)
	put(t, s, "key", "precious")
	put(t, s, "other", "fine")
	testbed.Spoil(t, s.path(), "precious")
	free := testbed.Fill(t, disk)
	s = reopen(t, s)
	expect(t, s, values{"other": "fine"})
	if err := s.Check(); !errors.Is(err, ErrDiskFull) {
		t.Errorf("check: %v", err)
	}
	free()
	put(t, s, "key", "again")
	expect(t, reopen(t, s), values{"key": "again", "other": "fine"})
}
