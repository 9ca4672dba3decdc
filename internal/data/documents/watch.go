package documents

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
)

// recentKeys is how far a watcher may fall behind before it must look at every document.
const recentKeys = 32

// recent remembers which keys were written last, so that a watcher's work for one write, during
// which it holds up the next, does not grow with the store.
type recent struct {
	keys  [recentKeys]string
	count uint64
}

func (r *recent) note(key string) {
	r.keys[r.count%recentKeys] = key
	r.count++
}

// Event says that a document has a new version or, with Deleted, is gone.
type Event struct {
	Info
	Deleted bool
}

// Watch tells begin the present version, and then reports each change until ctx ends or a
// callback fails. A slow watcher holds nobody up and queues nothing: it skips to the
// latest version of each document.
func (s *Store) Watch(ctx context.Context, begin func(Version) error, report func(Event) error) error {
	w := watcher{store: s, known: map[string]entry{}}
	w.differences()
	if err := begin(s.Summary().Version()); err != nil {
		return err
	}
	for {
		changed := s.Changed()
		for _, event := range w.differences() {
			if err := report(event); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-changed:
		}
	}
}

type watcher struct {
	store *Store
	known map[string]entry
	// known is as of this index, when its count of recent keys was this.
	index *index
	count uint64
}

// differences brings known up to date and returns what that took, in the order of the writes.
func (w *watcher) differences() (events []Event) {
	w.store.reading.RLock()
	x := w.store.index
	for _, key := range w.changedKeys(x) {
		e := x.entries[key]
		e.offset = 0
		switch old, had := w.known[key]; {
		case e.exists() && e != old:
			w.known[key] = e
			events = append(events, Event{Info: e.info(key)})
		case !e.exists() && had:
			delete(w.known, key)
			events = append(events, Event{Info{Key: key, Version: cmp.Or(e.version, x.history.Head.Version())}, true})
		}
	}
	w.index, w.count = x, x.recent.count
	w.store.reading.RUnlock()
	slices.SortFunc(events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.Version.Seq, b.Version.Seq), strings.Compare(a.Key, b.Key))
	})
	return events
}

// changedKeys lists the keys that may have changed since the last look, some perhaps twice.
func (w *watcher) changedKeys(x *index) (keys []string) {
	if x != w.index || x.recent.count-w.count > recentKeys {
		return slices.AppendSeq(slices.Collect(maps.Keys(x.entries)), maps.Keys(w.known))
	}
	for n := w.count; n < x.recent.count; n++ {
		keys = append(keys, x.recent.keys[n%recentKeys])
	}
	return keys
}
