package resource

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	// maxKillLead is how long before the bound the killing begins, so that it
	// is over when a successor stops waiting. A short bound gets a tenth.
	maxKillLead = 200 * time.Millisecond
	// killPatience bounds the wait for a killed resource, which never ends
	// while it is stuck on a dead disk.
	killPatience = 2 * time.Second
	// expiryPoll is how often an address that could not be removed is looked for.
	expiryPoll = 20 * time.Millisecond
)

// errOverdue is why a stop is cut short at the bound.
var errOverdue = errors.New("takeover.stop_within has run out")

// Release is a release that has begun. It has two steps so that the addresses
// need not wait until a running start has been ended.
type Release struct {
	// Removal is why the addresses could not be removed. Regent's own then expire.
	Removal error
	// Bound is when everything must have stopped; zero for no bound.
	Bound time.Time

	list    List
	removed time.Time
	routes  error // why they could not be removed
}

// Release removes the routes and the addresses. The bound is counted from began.
func (l List) Release(ctx context.Context, began time.Time) Release {
	r := Release{list: l}
	if l.Routes != nil {
		r.routes = l.Routes.Stop(ctx)
	}
	if l.Addresses != nil {
		r.Removal, r.removed = l.Addresses.Stop(ctx), time.Now()
	}
	if l.stopWithin > 0 {
		r.Bound = began.Add(l.stopWithin)
	}
	return r
}

// Finish stops the duties, last first, and returns what has not stopped. One
// failure does not hold back the rest. Extra duties are ones that are no longer
// part of the role, and are stopped last.
func (r Release) Finish(ctx context.Context, extra ...Resource) Failures {
	duties := slices.Concat(extra, r.list.Duties)
	var outcomes []error
	if r.Bound.IsZero() {
		outcomes = stopInTurn(ctx, duties, func(int) {})
	} else {
		outcomes = stopOrKill(ctx, duties, r.Bound.Add(-min(r.list.stopWithin/10, maxKillLead)))
	}
	var failures Failures
	if err := r.awaitExpiry(ctx); err != nil {
		failures = append(failures, Failure{r.list.Addresses, err})
	}
	if r.routes != nil {
		failures = append(failures, Failure{r.list.Routes, r.routes})
	}
	for i, err := range outcomes {
		if err != nil {
			failures = append(failures, Failure{duties[i], err})
		}
	}
	return failures
}

// stopInTurn returns each duty's outcome, and tells stopped of each success.
func stopInTurn(ctx context.Context, duties []Resource, stopped func(index int)) []error {
	outcomes := make([]error, len(duties))
	for i, duty := range slices.Backward(duties) {
		if outcomes[i] = duty.Stop(ctx); outcomes[i] == nil {
			stopped(i)
		}
	}
	return outcomes
}

// stopOrKill is stopInTurn until the deadline. What has not stopped by then, or
// has failed to, is killed, all at once and whatever stop is still hanging.
func stopOrKill(ctx context.Context, duties []Resource, deadline time.Time) []error {
	limited, cancel := context.WithDeadlineCause(ctx, deadline, errOverdue)
	defer cancel()
	stopped := make(chan int, len(duties))
	var outcomes []error
	var stopping sync.WaitGroup
	stopping.Go(func() {
		defer cancel()
		outcomes = stopInTurn(limited, duties, func(i int) { stopped <- i })
	})
	<-limited.Done()
	left := slices.Clone(duties)
	for len(stopped) > 0 {
		left[<-stopped] = nil
	}
	kills := Kill(ctx, left)
	stopping.Wait()
	for i, duty := range left {
		if _, ok := duty.(Killer); ok && outcomes[i] != nil {
			outcomes[i] = kills[i]
		}
	}
	return outcomes
}

// Kill kills those of the duties that can be killed, and returns each outcome.
func Kill(ctx context.Context, duties []Resource) []error {
	ctx, cancel := context.WithTimeout(ctx, killPatience)
	defer cancel()
	outcomes := make([]error, len(duties))
	var killing sync.WaitGroup
	for i, duty := range duties {
		if killer, ok := duty.(Killer); ok {
			killing.Go(func() { outcomes[i] = killer.Kill(ctx) })
		}
	}
	killing.Wait()
	return outcomes
}

// awaitExpiry waits for addresses that could not be removed to go by themselves.
func (r Release) awaitExpiry(ctx context.Context) error {
	if r.Removal == nil {
		return nil
	}
	checker, ok := r.list.Addresses.(Checker)
	ok = ok && !errors.Is(r.Removal, address.ErrLeftAlone) // That one will not expire.
	for ok {
		late := time.Since(r.removed) > address.Outlives
		if present, err := checker.Running(ctx); err == nil && !present {
			return nil
		}
		ok = !late && wake.Pause(ctx, expiryPoll)
	}
	return fmt.Errorf("%w: %w", ErrAddressesRemain, r.Removal)
}

// Includes tells whether the resource is part of the release.
func (r Release) Includes(name Name) bool { return r.list.Find(name) != nil }
