package role

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/role/resource"
	"github.com/regent/regent/internal/sys/wake"
)

// recheckEvery is how often a duty that failed to start is looked at. systemd
// or an operator may have started it since.
const recheckEvery = time.Second

// failedStart is why a duty did not start, and ends the watch on it.
type failedStart struct {
	why     string
	unwatch context.CancelFunc
}

// StartFailure says which resources and units failed to start, or is empty. It
// clears when they are found running, are no longer configured, or the role is
// released. A failed on_active is only a problem.
func (r *Role) StartFailure() string { return strings.Join(r.startFailures(), "; ") }

func (r *Role) startFailures() (all []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(r.unstarted)) {
		all = append(all, r.unstarted[name].why)
	}
	return all
}

func (r *Role) failedToStart(name resource.Name) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, failed := r.unstarted[name]
	return failed
}

// noteStart records the outcome of a start.
func (r *Role) noteStart(ctx context.Context, duty resource.Resource, err error) {
	isThis := func(name resource.Name) bool { return name == duty.Name() }
	r.forgetStarts(isThis)
	if err == nil {
		return
	}
	if _, needed := duty.(resource.Prerequisite); needed {
		r.log.Warn("What follows " + string(duty.Name()) + " is not started until that runs; `regent reload` tries again.")
	}
	ctx, unwatch := context.WithCancel(ctx)
	r.mu.Lock()
	r.unstarted[duty.Name()] = failedStart{oneLine(err), unwatch}
	r.mu.Unlock()
	r.notify(Event{Kind: StartFailureChanged})
	checker, ok := duty.(resource.Checker)
	if !ok {
		return
	}
	go func() {
		for wake.Pause(ctx, recheckEvery) {
			if running, _ := checker.Running(ctx); running && ctx.Err() == nil {
				r.forgetStarts(isThis)
			}
		}
	}()
}

// forgetStarts clears the failed starts whose names pass the test.
func (r *Role) forgetStarts(unwanted func(resource.Name) bool) {
	var changed bool
	r.mu.Lock()
	for name, failure := range r.unstarted {
		if unwanted(name) {
			failure.unwatch()
			delete(r.unstarted, name)
			changed = true
		}
	}
	r.mu.Unlock()
	if changed {
		r.notify(Event{Kind: StartFailureChanged})
	}
}
