package route

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/regent/regent/internal/sys/statefile"
)

// flushPatience is how long closing down waits for a stalled disk.
const flushPatience = 2 * time.Second

// recorded is the content of routes.json. A change to [Route] that an older file
// does not fit needs a new format.
type recorded struct {
	Protocol Protocol `json:"protocol"`
	Routes   []Route  `json:"routes"`
}

// A record tells the next agent which routes this one may leave behind, since the
// configuration may be edited in between. A box that never had routes has no file.
type record struct {
	file   statefile.File[recorded]
	log    *slog.Logger
	found  recorded // as the last agent left it
	latest recorded
	saved  chan struct{} // closed when the latest write has ended
}

func openRecord(dir string, log *slog.Logger) (*record, error) {
	r := &record{file: statefile.File[recorded]{Path: filepath.Join(dir, "routes.json"), Format: 1}, log: log, saved: make(chan struct{})}
	close(r.saved)
	found, aside, err := r.file.Load(func(content recorded) bool {
		// To the kernel a mark of 0 means any route.
		return content.Protocol != 0 && !slices.ContainsFunc(content.Routes, func(r Route) bool { return !r.To.IsValid() })
	})
	if err != nil {
		return nil, fmt.Errorf("reading which routes the last agent had: %w", err)
	}
	if aside != "" {
		log.Error("The list of the last agent's routes was damaged, and is now " + aside + "; look in `ip route` for any that are no longer configured.")
	}
	r.found, r.latest = found, found
	return r, nil
}

// set writes in the background, so that no change of role waits for the disk.
func (r *record) set(content recorded) {
	if slices.Equal(content.Routes, r.latest.Routes) && (content.Protocol == r.latest.Protocol || len(content.Routes) == 0) {
		return
	}
	before, done := r.saved, make(chan struct{})
	r.latest, r.saved = content, done
	go func() {
		defer close(done)
		<-before
		if err := r.file.Save(content); err != nil {
			r.log.Error("The next agent may not know of every route to remove: " + err.Error())
		}
	}()
}

func (r *record) flush() {
	select {
	case <-r.saved:
	case <-time.After(flushPatience):
	}
}
