package documents

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

// Event says that a document has a new version or, with Deleted, is gone.
type Event struct {
	Info
	Deleted bool
}

// Watch reports every document whose key starts with prefix, and then each change, until ctx
// ends or report fails. A slow watcher holds nobody up and queues nothing: it skips to the
// latest version of each document.
func (s *Store) Watch(ctx context.Context, prefix string, report func(Event) error) error {
	known := map[string]entry{}
	for {
		changed := s.Changed()
		for _, event := range s.differences(prefix, known) {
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

// differences brings known up to date and returns what that took, in the order of the writes.
func (s *Store) differences(prefix string, known map[string]entry) (events []Event) {
	s.reading.RLock()
	for key, e := range s.index.entries {
		e.offset = 0
		if e.exists() && strings.HasPrefix(key, prefix) && known[key] != e {
			known[key] = e
			events = append(events, Event{Info: e.info(key)})
		}
	}
	for key := range known {
		if e := s.index.entries[key]; !e.exists() {
			delete(known, key)
			events = append(events, Event{Info{Key: key, Version: cmp.Or(e.version, s.index.history.Head.Version())}, true})
		}
	}
	s.reading.RUnlock()
	slices.SortFunc(events, func(a, b Event) int {
		return cmp.Or(cmp.Compare(a.Version.Seq, b.Version.Seq), strings.Compare(a.Key, b.Key))
	})
	return events
}
